"""Random numbers as a hash of a key and a counter.

`jax.random` runs Threefry as a loop of its own on a CPU, which cannot be part of a one-kernel search and is slow to
compile. A draw here is a few integer operations, and does not depend on the shape that it is drawn in, so padding
never changes a result. A key is any `jax.random` key, or its two words of raw data.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from qap_jax.xla import iota, pack
from qap_jax.xla.keys import raw_keys

#: 2³² over the golden ratio. Multiplying by it spreads consecutive integers evenly over all 32-bit words.
GOLDEN = np.uint32(0x9E3779B9)
#: The random bits of a priority, which lie above the bits of its index.
PRIORITY_BITS = 18


def raw(key: Array) -> Array:
    """Convert a key to the form that the other functions here work on.

    Args:
        key: A typed `jax.random` key, or its raw data.

    Returns:
        Two 32-bit words.
    """
    return jnp.asarray(raw_keys(key))[-2:]


@jax.jit
def _mix(x: Array) -> Array:
    """Apply MurmurHash3's finalizer, a bijection in which each input bit flips each output bit half of the time."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def fold(key: Array, number: ArrayLike) -> Array:
    """Derive a new key, as `jax.random.fold_in` does.

    Args:
        key: A key.
        number: An integer. Different integers give independent keys.

    Returns:
        The new key, as two words.
    """
    key = raw(key)
    salt = jnp.asarray(number).astype(jnp.uint32) * GOLDEN + lax.iota(jnp.uint32, 2)
    return _mix(key[::-1] ^ _mix(~key + salt))


def bits(key: Array, counter: ArrayLike) -> Array:
    """Draw 32 random bits.

    Args:
        key: A key.
        counter: Integers of any shape. Each value stands for one draw.

    Returns:
        A uint32 for each entry of `counter`.
    """
    key = raw(key)
    return _mix(key[1] + _mix(key[0] + jnp.asarray(counter).astype(jnp.uint32) * GOLDEN))


def uniform(key: Array, counter: ArrayLike) -> Array:
    """Draw uniformly from the numbers strictly between 0 and 1.

    Args:
        key: A key.
        counter: Integers of any shape. Each value stands for one draw.

    Returns:
        A float32 for each entry of `counter`.
    """
    return ((bits(key, counter) >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def exponential(key: Array, counter: ArrayLike) -> Array:
    """Draw from the exponential distribution with a mean of 1.

    Args:
        key: A key.
        counter: Integers of any shape. Each value stands for one draw.

    Returns:
        A float32 for each entry of `counter`.
    """
    return -jnp.log(uniform(key, counter))


def below(key: Array, counter: ArrayLike, limit: ArrayLike) -> Array:
    """Draw an integer from 0 to `limit` - 1.

    Args:
        key: A key.
        counter: Integers of any shape. Each value stands for one draw.
        limit: How many values there are to draw from. A limit of 0 gives 0.

    Returns:
        An int32 for each entry of `counter`.
    """
    return lax.rem((bits(key, counter) >> 1).astype(jnp.int32), jnp.maximum(limit, 1).astype(jnp.int32))


def priorities(key: Array, size: int) -> Array:
    """Draw a random order, as a priority for each thing that is ordered.

    Args:
        key: A key.
        size: How many things there are, at most 4,096. Static.

    Returns:
        Distinct int32s from 0 to 2³⁰.
    """
    return pack((bits(key, iota(size)) >> (32 - PRIORITY_BITS)).astype(jnp.int32), iota(size))


def cells(size: int) -> Array:
    """Make the counters for a matrix of draws. A cell's counter does not depend on the size of the matrix.

    Args:
        size: The number of rows and of columns. Static.

    Returns:
        A square matrix of distinct int32s.
    """
    return pack(iota(size)[:, None], iota(size)[None, :])
