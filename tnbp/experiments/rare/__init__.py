"""Failure rates too small to sample, by annealing populations of failing shots."""
