"""Several processes on one search."""
