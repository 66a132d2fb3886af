"""The calls that a user makes, and their results."""
