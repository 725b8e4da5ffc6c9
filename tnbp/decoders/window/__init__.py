"""Decoding a long experiment in sliding windows, as a batch or as a stream."""
