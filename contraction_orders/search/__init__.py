"""The search that runs builders and refines their trees within a budget."""
