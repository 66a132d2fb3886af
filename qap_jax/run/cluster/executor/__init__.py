"""Searches on the workers of a `concurrent.futures.Executor`.

The caller plans the call, and holds every run's state. It sends some runs, a *shard*, to a worker for a turn of a few
seconds, and merges the snapshot that comes back. A worker keeps only its compiled programs, so its loss costs one turn.

`preparing.py` asks the workers for what planning needs. `schedule.py` is the caller's loop, `shards.py` cuts a batch
into shards, and `turns.py` is what a worker does with one. Beneath them, `workers.py` sends a task again if its worker
fails, and `sending.py` packs what travels.
"""
