"""The parity sweep: contract priors and parity factors one column at a time.

A state holds the parities of the open rows, those with columns on both sides of the sweep.
"""
