"""The linear relaxation: a dual simplex method over parity cuts that are added as needed."""
