"""Compiles `block` for a chunk of lanes. The program takes flat lists of arrays, which are the quickest to pass."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from qap_jax.methods import State
from qap_jax.run.program import programs
from qap_jax.run.program.block import (
    NO_PAUSE,
    AntBatch,
    Lane,
    Reports,
    Status,
    StepRequest,
    ant_batch_shapes,
    block,
    has_ants,
    state_shapes,
)
from qap_jax.xla import lockstep, map_lanes, one_kernel
from qap_jax.xla.keys import raw_keys, typed_keys

#: The arrays of a pytree, each with a first axis for the lanes.
Leaves = list[jax.Array]
#: The shape and the type of each of those arrays.
LeafShapes = list[tuple[tuple[int, ...], np.dtype]]


class ProgramForm(NamedTuple):
    """How a program takes its lanes. No result depends on it."""

    lanes: int
    #: How many of a colony's ants run side by side.
    group: int = 1
    #: Whether a call can end inside a step. If not, it takes no ants and no reports, and returns no ants.
    pauses: bool = True
    #: Whether the lanes run side by side, as on a GPU, and not one after another.
    in_lockstep: bool = False
    #: Whether all lanes have one instance, which the program then takes as a stack of one.
    shares_instance: bool = False
    #: Whether a CPU makes one kernel of all of it. That compiles more slowly, and makes tiny steps twice as fast.
    is_one_kernel: bool = False


class Program(NamedTuple):
    """A compiled `block`, and what its caller must know of its arguments.

    `compiled(lanes, state, ants, reports, handed, request)` returns `(state, ants, reports, status)`. `request` is a
    matrix with a row for each lane, `status` is a `Status`, and the others are the leaves of `block`'s arguments.
    `reports` are those of the ant batch, and `ants` is the rest of it.
    """

    compiled: jax.stages.Compiled
    ants: LeafShapes
    reports: LeafShapes
    #: Which of the reports' leaves hold the assignments and the costs, if each ant's report is a whole answer.
    answers: tuple[int, int] | None


def compile_block(lane: Lane, form: ProgramForm, device: jax.Device) -> Program:
    """Compile the program of a stage, of which `lane` is any one lane."""
    with lockstep(form.in_lockstep):
        state = state_shapes(lane)
        ant_batch = ant_batch_shapes(lane, state, form.group) if has_ants(lane.method) else None
        # These are the program's arguments for one lane, apart from the request.
        arguments: tuple[PyTree, ...] = (lane, state, None, None, None)
        if ant_batch is not None and form.pauses:
            arguments = (lane, state, ant_batch[:-1], ant_batch.reports, ant_batch.reports)
        function, shapes = _over_lanes(arguments, ant_batch, form), _flat_shapes(arguments, form, device)
        function = partial(one_kernel, function) if form.is_one_kernel else function
        # The ants are donated, or a call would copy each ant's tables. The reports are not: another core may read them.
        lowered = jax.jit(function, donate_argnums=2, keep_unused=True).lower(*shapes)
    compiled = programs.compiled(lowered, device)

    answers = None
    if ant_batch is not None and lane.colony.search.answers_alone:
        leaves, tree = jax.tree.flatten(ant_batch.reports)
        places = jax.tree.unflatten(tree, range(len(leaves))).of_ants
        answers = places.assignment, places.cost
    ants, reports = ([(array.shape, array.dtype) for array in leaves] for leaves in shapes[2:4])
    return Program(compiled, ants, reports, answers)


def _over_lanes(arguments: tuple[PyTree, ...], ant_batch: AntBatch | None, form: ProgramForm) -> Callable[..., tuple]:
    """Return the function that a `Program` compiles. It rebuilds the pytrees, and calls `block` in each lane."""

    def one_lane(
        shared: PyTree, lane: Lane, state: State, ants: PyTree, reports: Reports, handed: Reports, request: StepRequest
    ) -> tuple[State, PyTree, Reports | None, Status]:
        lane = lane if shared is None else lane._replace(instance=shared)
        if ant_batch is not None and not form.pauses:
            *ants, reports = jax.tree.map(jnp.zeros_like, ant_batch)
            handed, request = reports, request._replace(moves=jnp.full_like(request.moves, NO_PAUSE))
        before = None if ant_batch is None else AntBatch._make([*ants, reports])
        state, after, status = block(lane, state, before, handed, request)
        if after is None:
            return state, None, None, status
        return state, after[:-1] if form.pauses else None, after.reports, status

    def function(*inputs: PyTree) -> tuple[Leaves, Leaves, Leaves, Status]:
        *flat, request = inputs
        trees = tuple(map(jax.tree.unflatten, map(jax.tree.structure, arguments), flat))
        lanes, *others = typed_keys(trees, arguments)
        shared_instance = None
        if form.shares_instance:
            shared_instance = jax.tree.map(lambda array: array[0], lanes.instance)
            lanes = lanes._replace(instance=None)
        *outputs, status = map_lanes(partial(one_lane, shared_instance), lanes, *others, StepRequest(*request.T))
        state, ants, reports = (jax.tree.leaves(raw_keys(output)) for output in outputs)
        return state, ants, reports, status

    return function


def _flat_shapes(arguments: tuple[PyTree, ...], form: ProgramForm, device: jax.Device) -> list[PyTree]:
    """Return the shapes of a `Program`'s inputs on `device`, from the `arguments` of one lane."""
    on_device = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.make_single_device_sharding(device))

    def stacked(tree: PyTree, count: int = form.lanes) -> list[jax.ShapeDtypeStruct]:
        return [on_device((count, *array.shape), array.dtype) for array in jax.tree.leaves(tree)]

    lane, *others = jax.eval_shape(raw_keys, arguments)
    instances = stacked(lane.instance, 1 if form.shares_instance else form.lanes)
    request = on_device((form.lanes, len(StepRequest._fields)), jnp.int64)
    return [[*instances, *stacked(lane[1:])], *map(stacked, others), request]
