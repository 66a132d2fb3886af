"""Compiling `block` for a chunk of lanes, as a function of flat lists of plain arrays."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from qap_jax.run.engine import programs
from qap_jax.run.engine.block import (
    AntBatch,
    Lane,
    Status,
    StepRequest,
    ant_batch_shapes,
    block,
    has_ants,
    state_shapes,
)
from qap_jax.xla import each
from qap_jax.xla.keys import raw_keys, typed_keys


class Program(NamedTuple):
    """A compiled `block`, and what its caller must know of its arguments.

    It is called as `compiled(lanes, state, ant_batch, handed, request)` and gives `(state, ant_batch, status)`. `request` is a
    matrix with a row for each lane, `status` is a `Status`, and the others are the leaves of `block`'s arguments.
    """

    compiled: Any
    #: The shape and type of each of the ant batch's leaves. The last `reports` of them are its `Reports`.
    ant_batch: list[tuple[tuple[int, ...], Any]]
    reports: int
    #: Which of those are the reported assignments and costs, if reports are answers.
    answers: tuple[int, int] | None


def compile_block(lane: Lane, lanes: int, group: int, device: Any) -> Program:
    """`lane` is any one of the stage, with its method as it is traced."""
    function, shapes, ant_batch = flat_block(lane, lanes, group)
    sharding = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding), shapes)
    # The ant batch holds each ant's tables, which a call would otherwise copy.
    compiled = programs.compiled(jax.jit(function, donate_argnums=2, keep_unused=True).lower(*shapes))

    answers = None
    if ant_batch is not None and lane.method.search.answers_alone:  # type: ignore[attr-defined]
        leaves, tree = jax.tree.flatten(ant_batch.reports)
        places = jax.tree.unflatten(tree, range(len(leaves))).of_ants
        answers = places.assignment, places.cost
    return Program(compiled, [(array.shape, array.dtype) for array in shapes[2]], len(shapes[3]), answers)


def flat_block(lane: Lane, lanes: int, group: int) -> tuple[Any, tuple[Any, ...], AntBatch | None]:
    """The function of a `Program`, the shapes of its arguments, and the shapes of one lane's ant batch."""
    state = state_shapes(lane)
    ant_batch = _ant_batch_shapes.eval_shape(lane, state, group) if has_ants(lane.method) else None
    typed = lane, state, ant_batch, None if ant_batch is None else ant_batch.reports

    def function(*arguments: Any) -> tuple[list[Any], list[Any], Status]:
        *flat, request = arguments
        trees = [jax.tree.unflatten(jax.tree.structure(tree), leaves) for tree, leaves in zip(typed, flat, strict=True)]
        state, ant_batch, status = each(block, *typed_keys(tuple(trees), typed), StepRequest(*request.T))
        return jax.tree.leaves(raw_keys(state)), jax.tree.leaves(raw_keys(ant_batch)), status

    def stacked(array: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((lanes, *array.shape), array.dtype)

    shapes = [[stacked(array) for array in jax.tree.leaves(tree)] for tree in jax.eval_shape(raw_keys, typed)]
    return function, (*shapes, jax.ShapeDtypeStruct((lanes, len(StepRequest._fields)), jnp.int64)), ant_batch


_ant_batch_shapes = jax.jit(ant_batch_shapes, static_argnums=2)
