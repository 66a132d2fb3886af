"""Access to the coordination service of `jax.distributed`, whose client JAX does not export."""

from jax._src.distributed import global_state


def users_client() -> object:
    """Return the client that the user's call of `jax.distributed.initialize` made, or None if there was no call."""
    return global_state.client
