"""A model fitted to recorded shots, with the evidence for it."""
