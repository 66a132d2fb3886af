"""The processes of `--distributed`, joined by plain sockets. No JAX.

They share no arrays, and only exchange messages. `jax.distributed` could carry those, but it aborts every process when
the first one dies, and then none could save its work.
"""
