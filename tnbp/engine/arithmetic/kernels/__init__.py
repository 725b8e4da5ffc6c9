"""Compiled loops that carry out one pairwise contraction."""
