"""Bounds and search for networks that are too wide to contract."""
