"""The unitaries that combine two channel outputs at a check or an equality node."""
