"""Maximum-likelihood decoding: the most probable logical class."""
