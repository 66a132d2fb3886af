"""Compiling `block` for a chunk of lanes, as a function of flat lists of plain arrays."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from qap_jax.methods import State
from qap_jax.run.program import programs
from qap_jax.run.program.block import (
    NO_PAUSE,
    AntBatch,
    Lane,
    Status,
    StepRequest,
    ant_batch_shapes,
    block,
    has_ants,
    state_shapes,
)
from qap_jax.xla import each, lockstep, one_kernel
from qap_jax.xla.keys import raw_keys, typed_keys


class ProgramForm(NamedTuple):
    """How a program takes its lanes. No result depends on it."""

    lanes: int
    #: How many of a colony's ants run side by side.
    group: int = 1
    #: Whether a call can end inside a step. If not, it takes no ants and no reports, and gives no ants.
    pauses: bool = True
    #: Whether it has a GPU's form.
    in_lockstep: bool = False
    #: Whether all lanes have one instance, which it then takes as a stack of one.
    shares_instance: bool = False
    #: Whether a CPU makes one kernel of all of it. That compiles more slowly, and makes tiny steps twice as fast.
    is_one_kernel: bool = False


class Program(NamedTuple):
    """A compiled `block`, and what its caller must know of its arguments.

    It is called as `compiled(lanes, state, ants, reports, handed, request)` and gives `(state, ants, reports, status)`.
    `request` is a matrix with a row for each lane, `status` is a `Status`, and the others are the leaves of `block`'s
    arguments. `reports` are those of the ant batch, and `ants` is the rest of it.
    """

    compiled: Any
    #: The shape and type of each leaf.
    ants: list[tuple[tuple[int, ...], Any]]
    reports: list[tuple[tuple[int, ...], Any]]
    #: Which of the reports' leaves are the assignments and costs, if reports are answers.
    answers: tuple[int, int] | None


def compile_block(lane: Lane, form: ProgramForm, device: Any) -> Program:
    """`lane` is any one of the stage, with its method as it is traced."""
    with lockstep(form.in_lockstep):
        function, shapes, ant_batch = flat_block(lane, form)
        function = partial(one_kernel, function) if form.is_one_kernel else function
        sharding = jax.sharding.make_single_device_sharding(device)
        shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding), shapes)
        # A call would otherwise copy each ant's tables. The reports are not donated: another core may be reading them.
        lowered = jax.jit(function, donate_argnums=2, keep_unused=True).lower(*shapes)
    compiled = programs.compiled(lowered, device)

    answers = None
    if ant_batch is not None and lane.method.search.answers_alone:  # type: ignore[attr-defined]
        leaves, tree = jax.tree.flatten(ant_batch.reports)
        places = jax.tree.unflatten(tree, range(len(leaves))).of_ants
        answers = places.assignment, places.cost
    ants, reports = ([(array.shape, array.dtype) for array in leaves] for leaves in shapes[2:4])
    return Program(compiled, ants, reports, answers)


def flat_block(lane: Lane, form: ProgramForm) -> tuple[Any, tuple[Any, ...], AntBatch | None]:
    """The function of a `Program`, the shapes of its arguments, and the shapes of one lane's ant batch."""
    state, lanes, pauses = state_shapes(lane), form.lanes, form.pauses
    ant_batch = _ant_batch_shapes.eval_shape(lane, state, form.group) if has_ants(lane.method) else None
    ants, reports = (None, None) if ant_batch is None else (ant_batch[:-1], ant_batch.reports)
    typed = (lane, state, ants, reports, reports) if pauses else (lane, state, None, None, None)

    def one_lane(
        shared: Any, lane: Lane, state: State, ants: Any, reports: Any, handed: Any, request: StepRequest
    ) -> tuple:
        lane = lane if shared is None else lane._replace(instance=shared)
        if ant_batch is None:
            state, _, status = block(lane, state, None, None, request)
            return state, None, None, status
        if not pauses:
            *ants, reports = jax.tree.map(jnp.zeros_like, ant_batch)
            handed, request = reports, request._replace(moves=jnp.full_like(request.moves, NO_PAUSE))
        state, after, status = block(lane, state, AntBatch._make([*ants, reports]), handed, request)
        return state, after[:-1] if pauses else None, after.reports, status

    def function(*arguments: Any) -> tuple[list[Any], list[Any], list[Any], Status]:
        *flat, request = arguments
        trees = [jax.tree.unflatten(jax.tree.structure(tree), leaves) for tree, leaves in zip(typed, flat, strict=True)]
        stacked_lanes, *others = typed_keys(tuple(trees), typed)
        shared = None
        if form.shares_instance:
            shared = jax.tree.map(lambda array: array[0], stacked_lanes.instance)
            stacked_lanes = stacked_lanes._replace(instance=None)
        *parts, status = each(partial(one_lane, shared), stacked_lanes, *others, StepRequest(*request.T))
        state, ants, reports = (jax.tree.leaves(raw_keys(part)) for part in parts)
        return state, ants, reports, status

    def stacked(tree: Any, count: int = lanes) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct((count, *array.shape), array.dtype) for array in jax.tree.leaves(tree)]

    raw_lane, *raw_others = jax.eval_shape(raw_keys, typed)
    instances = stacked(raw_lane.instance, 1 if form.shares_instance else lanes)
    shapes = [[*instances, *stacked(raw_lane[1:])], *map(stacked, raw_others)]
    return function, (*shapes, jax.ShapeDtypeStruct((lanes, len(StepRequest._fields)), jnp.int64)), ant_batch


_ant_batch_shapes = jax.jit(ant_batch_shapes, static_argnums=2)
