"""Finding the least entry of a matrix among the pairs that may be chosen. This takes half of a tabu move's time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qap_jax.xla import forms
from qap_jax.xla.fusion import materialized
from qap_jax.xla.lookup import at
from qap_jax.xla.minima import INT_MAX, MOST_ITEMS, iota, least, minimum, ordered, pack, unpack

#: A function that takes the matrices' entries, and says element by element which pairs may be chosen.
Test = Callable[..., Array]
#: A flag that is false only if no pair is urgent, and the test for those that are.
Urgent = tuple[Array | bool, Test] | None

# Up to this size, all the matrices stay in a CPU's first cache, and testing every cell is fastest.
_LARGEST_TESTED_WHOLE = 32
# This bit lies above a packed pair, and marks it as not urgent.
_NOT_URGENT = MOST_ITEMS**2
_PAIR_BITS = _NOT_URGENT - 1


class _Choice(NamedTuple):
    #: For each row, a lower bound on its least entry that passes the test.
    bounds: Array
    row: Array
    settled: Array


def current_cells(recency: Array) -> Array:
    """Mark the cells where recency[row] > recency[column] ≥ 0. Both conditions are read from one sign bit."""
    rows, columns = recency[:, None], recency[None, :]
    return ((rows - columns - 1) | columns) >= 0


def least_pair(
    recency: Array,
    matrices: Sequence[Array],
    allowed: Test | None,
    urgent: Urgent,
    mostly_allowed: Array | None = None,
) -> tuple[Array, Array]:
    """Return the cell (r, s) with the least entry of `matrices[0]` among the `current_cells` that pass `allowed`.

    If there is none, r = s. Cells that pass the `urgent` test go before all others. `mostly_allowed` is a hint that
    few of the least entries are refused, and changes only the speed.
    """

    def on_cpu() -> tuple[Array, Array]:
        def usual() -> tuple[Array, Array]:
            return _by_rows(recency, matrices, allowed, mostly_allowed)

        if urgent is None:
            return usual()
        nothing = jnp.int32(0), jnp.int32(0)
        r, s = lax.cond(urgent[0], lambda: _by_rows(recency, matrices, urgent[1], None), lambda: nothing)
        return lax.cond(r != s, lambda: (r, s), usual)

    def on_gpu() -> tuple[Array, Array]:
        current, index = current_cells(recency), iota(len(recency))
        pairs = pack(index[:, None], index[None, :])
        offered = current if allowed is None else current & allowed(*matrices)
        return least_cell(matrices[0], offered, pairs, None if urgent is None else urgent[1](*matrices))

    return forms.cpu_or_gpu(on_cpu, on_gpu)


def _by_rows(
    recency: Array, matrices: Sequence[Array], test: Test | None, mostly_allowed: Array | None
) -> tuple[Array, Array]:
    """Take each row's minimum, and then look through the best row again. This is the fastest way on a CPU.

    If few cells are refused, the minima leave out the test, and so read one matrix only. They are then lower bounds:
    a row that does not reach its bound gets its true minimum, and the best row is chosen again.
    """
    size = len(recency)
    columns = materialized(jnp.where(recency < 0, size, recency))

    def row_minima(test: Test | None) -> Array:
        return minimum(_scores(recency[:, None] > columns[None, :], test, matrices))

    def scores_of(row: Array) -> Array:
        return _scores(at(recency, row) > columns, test, [at(matrix, row) for matrix in matrices])

    def check_best_row(choice: _Choice) -> _Choice:
        bound, row = least(choice.bounds)
        lowest = minimum(scores_of(row))
        return _Choice(jnp.where(iota(size) == row, lowest, choice.bounds), row, lowest <= bound)

    if mostly_allowed is None or size <= _LARGEST_TESTED_WHOLE:
        _, row = least(row_minima(test))
    else:
        bounds = lax.cond(mostly_allowed, lambda: row_minima(None), lambda: row_minima(test))
        unchecked = _Choice(bounds, jnp.int32(0), jnp.bool_(False))
        row = lax.while_loop(lambda choice: ~choice.settled, check_best_row, unchecked).row
    lowest, column = least(scores_of(row))
    return row, jnp.where(lowest < jnp.iinfo(lowest.dtype).max, column, row)


def least_cell(
    values: Array, offered: Array, pairs: Array, urgent: Array | None = None, urgent_below: Array | None = None
) -> tuple[Array, Array]:
    """Find the least of the `offered` values in one kernel of a GPU, and return its cell's pair, or (0, 0) if none.

    `pairs` holds each cell's two indices, combined by `pack`.

    Cells that are `urgent` go before all others, and so do values that are `urgent_below` a number. XLA computes the
    values inside the same kernel only if a single operand of the reduction reads them. So that last test is left to
    the comparison, and `urgent` is best worked out without the values.
    """
    scores = ordered(values)
    nothing = jnp.asarray(jnp.iinfo(scores.dtype).max, scores.dtype)
    operands = [
        jnp.where(offered, scores, nothing),
        pairs if urgent is None else jnp.where(urgent, pairs, pairs | _NOT_URGENT),
    ]
    if urgent is not None and urgent_below is not None:
        operands.append(jnp.broadcast_to(ordered(urgent_below), scores.shape))

    def can_wait(score: Array, pair: Array, *threshold: Array) -> Array:
        is_ordinary = pair >= _NOT_URGENT
        if threshold:
            is_ordinary &= score >= threshold[0]
        return is_ordinary | (score == jnp.iinfo(score.dtype).max)

    def lesser(a: Sequence[Array], b: Sequence[Array]) -> list[Array]:
        is_first = (a[0] < b[0]) | ((a[0] == b[0]) & (a[1] & _PAIR_BITS < b[1] & _PAIR_BITS))
        if urgent is not None:
            is_first = lax.select(can_wait(*a) == can_wait(*b), is_first, can_wait(*b))
        return [lax.select(is_first, of_a, of_b) for of_a, of_b in zip(a, b, strict=True)]

    lowest, pair, *_ = lax.reduce(operands, [nothing, jnp.int32(INT_MAX), nothing][: len(operands)], lesser, (0, 1))
    return unpack(jnp.where(lowest < nothing, pair & _PAIR_BITS, 0))


def _scores(current: Array, test: Test | None, entries: Sequence[Array]) -> Array:
    """Return integers that order as `entries[0]` does, with the largest integer in each cell that does not count."""
    scores = ordered(entries[0])
    return jnp.where(current & test(*entries) if test else current, scores, jnp.iinfo(scores.dtype).max)
