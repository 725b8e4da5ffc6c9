"""What the relaxation leaves open, cut into regions that a min-plus sweep solves."""
