"""Adding trials, and their results."""
