"""Searches with processes that all make the same call, under `--distributed` or the user's own `jax.distributed`.

Each process searches its share of the runs at its own pace. They talk only through the key-value store of JAX's
coordination service, and only on threads of their own, so a process that has died or stalled holds up no search.

`hosts.py` is what the driver sees. While the search runs, `statuses.py` posts each process's status, which includes
what it was asked to search (`agreement.py`) and the targets that it has met (`goals.py`). At the end, `gathering.py`
exchanges the runs. `store.py` reaches the store. Under `--distributed` it does so through the child processes of
`relay.py`, after `joining.py` has started the service and waited for all to arrive.
"""
