"""The weighted problem as the solver holds it."""
