"""Contraction-order optimisers side by side."""
