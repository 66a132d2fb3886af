"""All lanes of the `vmap`s around a function at once, which the function itself cannot see.

JAX maps a loop by running it until the last lane ends, with a copy of its whole state in each pass, and it maps a
condition by taking both branches. Code that sees all lanes can count those that still work, and pick them out.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla.fusion import Flat

T = TypeVar("T")

#: The share of all lanes that a rare task takes at a time.
FEW = 1 / 8
#: A part has at least this many lanes, since fewer would take a GPU as long.
SMALLEST_PART = 32


class Stack(NamedTuple):
    """One value in each lane. The array has a leading axis for each `vmap` in which the value `varies`."""

    array: Array
    varies: tuple[bool, ...]

    @property
    def own_shape(self) -> tuple[int, ...]:
        return self.array.shape[sum(self.varies) :]


class Lanes(NamedTuple):
    #: The length of each `vmap`, the outermost first. It is empty outside any.
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def map(self, function: Flat, shared: Sequence[Stack], own: Sequence[Array] = ()) -> list[Array]:
        """`function(*shared, *own)` in each lane. Like `own`, the results have an axis for each `vmap`."""
        for level in reversed(range(len(self.shape))):
            axes = [0 if stack.varies[level] else None for stack in shared] + [0] * len(own)
            function = jax.vmap(function, tuple(axes), axis_size=self.shape[level])
        return list(function(*(stack.array for stack in shared), *own))

    def spread(self, stack: Stack) -> Array:
        """The array with an axis for each `vmap`."""
        missing = [level for level, varies in enumerate(stack.varies) if not varies]
        return jnp.broadcast_to(jnp.expand_dims(stack.array, missing), (*self.shape, *stack.own_shape))


def rows_at(stack: Stack, places: Sequence[Array]) -> Stack:
    """The values of some lanes, as the lanes of one `vmap`. `places` has those lanes' indices in each `vmap`."""
    indices = tuple(index for index, varies in zip(places, stack.varies, strict=True) if varies)
    return Stack(read_rows(stack.array, indices), (True,)) if indices else Stack(stack.array, (False,))


def read_rows(array: Array, places: Sequence[Array]) -> Array:
    return array.at[tuple(places)].get(mode="promise_in_bounds", wrap_negative_indices=False)


def write_rows(array: Array, places: Sequence[Array], rows: Array, is_wanted: Array) -> Array:
    """`array` with those of the `rows` that are wanted at their `places`."""
    first = jnp.where(is_wanted, places[0], len(array))
    return array.at[(first, *places[1:])].set(rows, mode="drop", wrap_negative_indices=False)


def part_size(count: int, share: float) -> int:
    return min(max(math.ceil(share * count), SMALLEST_PART), count)


def in_parts(name: str, chosen: Array, size: int, work: Callable[[Sequence[Array], Array, T], T], state: T) -> T:
    """`state = work(places, is_real, state)` for the `chosen` lanes, `size` at a time, and not at all if there is none.

    The last part is filled up with lanes that are not real. Lanes that have the same index in the innermost `vmap`
    share a part, since ants with the same number have like tasks.
    """
    ranks = jnp.cumsum(chosen.T.ravel(), dtype=jnp.int32)
    lane_numbers = lax.iota(jnp.int32, chosen.size)
    listed = jnp.zeros(chosen.size + size, jnp.int32)
    listed = write_rows(listed, [ranks - 1], lane_numbers, chosen.T.ravel())

    def next_part(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        numbers, places = lax.dynamic_slice_in_dim(listed, first, size, allow_negative_indices=False), []
        for length in chosen.shape:
            places.append(lax.rem(numbers, jnp.int32(length)))
            numbers = lax.div(numbers, jnp.int32(length))
        return first + size, work(places, first + lax.iota(jnp.int32, size) < ranks[-1], state)

    return named_loop(name, lambda carry: carry[0] < ranks[-1], next_part, (jnp.int32(0), state))[1]


def named_loop(name: str, running: Callable[[T], Array], body: Callable[[T], T], state: T) -> T:
    """`lax.while_loop`, under a name that profiles and the compiled code show."""
    with jax.named_scope(f"loop.{name}"):
        return lax.while_loop(running, body, state)
