"""Processes that all make the same call, under `--distributed` or the user's own `jax.distributed`.

Each searches its share of the runs at its own pace. They talk only through the key-value store of JAX's coordination
service, and only on threads of their own, so a process that has died or stalled holds up no search.
"""
