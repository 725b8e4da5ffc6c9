"""Decoding problems, and the error models, noise and circuits that they come from."""
