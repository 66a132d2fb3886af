"""Several cores on the ants of one run."""
