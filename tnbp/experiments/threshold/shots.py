"""Seeded shots of a decoding problem."""

from tnbp.experiments.shots import Shots, sample_shots

__all__ = ["Shots", "sample_shots"]
