"""Relay-BP: legs of belief propagation with memory, run by the vector kernel of BP+OSD."""
