"""Approximate real contraction: a sweep whose boundary is a matrix product state."""
