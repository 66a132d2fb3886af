"""Working on all lanes of the `vmap`s around a function at once, which the function itself cannot see.

JAX maps a loop by running it until the last lane ends, with a copy of its whole state in each pass, and it maps a
condition by taking both branches. Code that sees all lanes can count those that still have work, and pick them out.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla.fusion import FlatFunction

T = TypeVar("T")

#: A task that few lanes need, such as beginning a new search, is run for this share of all lanes at a time.
RARE_TASK_SHARE = 1 / 8
#: At least this many lanes are worked on together, since fewer would take a GPU as long.
SMALLEST_PART = 32


class Stack(NamedTuple):
    """A value in all lanes. The array has a leading axis for each `vmap` in which the value `varies`."""

    array: Array
    varies: tuple[bool, ...]

    @property
    def own_shape(self) -> tuple[int, ...]:
        """The value's shape in one lane."""
        return self.array.shape[sum(self.varies) :]

    def at_lanes(self, indices: Sequence[Array]) -> "Stack":
        """Pick some lanes, by their `indices` in each `vmap`, and make them the lanes of a single `vmap`."""
        varying = [index for index, varies in zip(indices, self.varies, strict=True) if varies]
        return Stack(read_rows(self.array, varying), (True,)) if varying else Stack(self.array, (False,))


class Lanes(NamedTuple):
    #: The length of each `vmap`, the outermost first. It is empty outside any `vmap`.
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def map(self, function: FlatFunction, shared: Sequence[Stack], own: Sequence[Array] = ()) -> list[Array]:
        """Call `function(*shared, *own)` in each lane. Like `own`, the results have an axis for each `vmap`."""
        for level in reversed(range(len(self.shape))):
            axes = [0 if stack.varies[level] else None for stack in shared] + [0] * len(own)
            function = jax.vmap(function, tuple(axes), axis_size=self.shape[level])
        return list(function(*(stack.array for stack in shared), *own))

    def spread(self, stack: Stack) -> Array:
        """Broadcast the stack's array so that it has an axis for every `vmap`."""
        missing = [level for level, varies in enumerate(stack.varies) if not varies]
        return jnp.broadcast_to(jnp.expand_dims(stack.array, missing), (*self.shape, *stack.own_shape))


def read_rows(array: Array, indices: Sequence[Array]) -> Array:
    """Return `array[*indices]`, without the checks that would cost a GPU further kernels."""
    return array.at[tuple(indices)].get(mode="promise_in_bounds", wrap_negative_indices=False)


def write_rows(arrays: T, indices: Sequence[Array], rows: T, is_wanted: Array) -> T:
    """Set `array[*indices] = rows` in each array of a pytree, but only for the rows that are wanted."""

    def write(array: Array, rows: Array) -> Array:
        first = jnp.where(is_wanted, indices[0], len(array))
        return array.at[(first, *indices[1:])].set(rows, mode="drop", wrap_negative_indices=False)

    return jax.tree.map(write, arrays, rows)


def part_size(count: int, share: float) -> int:
    """Return how many of `count` lanes are worked on together, if this `share` of them is asked for."""
    return min(max(math.ceil(share * count), SMALLEST_PART), count)


def in_parts(name: str, chosen: Array, size: int, work: Callable[[Sequence[Array], Array, T], T], state: T) -> T:
    """Run `state = work(indices, is_real, state)` for the `chosen` lanes, `size` at a time.

    The last part is filled up with lanes that are not real. Lanes that have the same index in the innermost `vmap`
    share a part, since ants with the same number have similar tasks.
    """
    ranks = jnp.cumsum(chosen.T.ravel(), dtype=jnp.int32)
    lane_numbers = lax.iota(jnp.int32, chosen.size)
    listed = write_rows(jnp.zeros(chosen.size + size, jnp.int32), [ranks - 1], lane_numbers, chosen.T.ravel())

    def next_part(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        numbers, indices = lax.dynamic_slice_in_dim(listed, first, size, allow_negative_indices=False), []
        for length in chosen.shape:
            indices.append(lax.rem(numbers, jnp.int32(length)))
            numbers = lax.div(numbers, jnp.int32(length))
        return first + size, work(indices, first + lax.iota(jnp.int32, size) < ranks[-1], state)

    return named_loop(name, lambda carry: carry[0] < ranks[-1], next_part, (jnp.int32(0), state))[1]


def named_loop(name: str, running: Callable[[T], Array], body: Callable[[T], T], state: T) -> T:
    """Run `lax.while_loop` under a name that profiles and the compiled code show."""
    with jax.named_scope(f"loop.{name}"):
        return lax.while_loop(running, body, state)
