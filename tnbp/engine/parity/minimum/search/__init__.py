"""Spending the budget of a shot that the first relaxation left open."""
