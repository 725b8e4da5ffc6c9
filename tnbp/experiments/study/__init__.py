"""Decoders on the shots of many tasks: the runner, its file, and studies of circuits."""
