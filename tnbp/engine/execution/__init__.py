"""Running a plan: its slices, and its backward passes."""
