"""Ways to build a first tree."""
