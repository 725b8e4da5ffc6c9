"""Belief propagation with ordered-statistics decoding: the decoder, its options and its kernels."""
