"""Moved to `run`."""

from tnbp.experiments.diagnostics.run import inspect_problem as inspect_problem
