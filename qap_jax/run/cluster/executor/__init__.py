"""Searching on the workers of a `concurrent.futures.Executor`.

The caller plans the call, and holds every run's state. It sends a shard of runs to a worker for a turn of a few
seconds, and merges the snapshot that comes back. A worker keeps only its compiled programs, so its loss costs one turn.
"""
