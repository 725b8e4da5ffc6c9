"""Semirings, factors and their simplification."""
