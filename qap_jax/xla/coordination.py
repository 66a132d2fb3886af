"""The coordination service's client in a program that has initialized `jax.distributed`. JAX does not export it."""

from typing import Any

from jax._src.distributed import global_state


def users_client() -> Any:
    return global_state.client
