"""Belief propagation with ordered-statistics decoding: the decoder and its options."""
