"""Thresholds of LDPC ensembles."""
