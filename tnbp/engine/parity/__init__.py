"""Strategies for networks of independent bits under parity checks."""
