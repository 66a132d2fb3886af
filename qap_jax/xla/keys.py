"""Converting typed `jax.random` keys to plain 32-bit words, which NumPy can hold, and back."""

import jax
import jax.numpy as jnp
from jaxtyping import PyTree


def is_key(array: object) -> bool:
    return hasattr(array, "dtype") and jnp.issubdtype(array.dtype, jax.dtypes.prng_key)


def raw_keys(tree: PyTree) -> PyTree:
    """Replace each typed key in `tree` by its words."""
    return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if is_key(leaf) else leaf, tree)


def typed_keys(tree: PyTree, like: PyTree) -> PyTree:
    """Undo `raw_keys`. `like` is the tree that was given to it, or that tree's shapes and types."""
    # JAX has no public way from a key's dtype to its kind of generator.
    return jax.tree.map(
        lambda words, old: jax.random.wrap_key_data(words, impl=old.dtype._impl) if is_key(old) else words, tree, like
    )
