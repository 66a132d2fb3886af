"""Several processes on one search: the workers of an executor, or processes that all make the same call."""
