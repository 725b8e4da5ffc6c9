"""Bounds on the distance of a code or a circuit, with a witness."""
