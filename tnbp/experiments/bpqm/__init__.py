"""BPQM beside the optimal and the measure-first decoders."""
