"""Studies of polar codes."""
