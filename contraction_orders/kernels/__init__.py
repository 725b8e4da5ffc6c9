"""The compiled search. It is imported, and numba with it, only when a search needs it."""
