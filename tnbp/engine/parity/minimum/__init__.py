"""The lightest solution of parity checks, with a proof. `solver` is the way in."""
