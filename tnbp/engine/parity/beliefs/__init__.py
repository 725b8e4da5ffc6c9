"""Belief propagation and ordered statistics on parity checks: errors without a proof."""
