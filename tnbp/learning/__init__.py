"""Fitting priors, likelihoods, and differentiable decoders."""
