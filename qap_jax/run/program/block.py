"""The driver's one program: it takes each lane of a chunk some way on, and says what happened.

One call may make many whole iterations, or only some of an iteration's ants, or only part of one ant. That is how one
program serves short iterations, spreads a run over cores, and lets the clock stop a long search. It calls the same
`launch`, `resume`, `report` and `update` as `Colony.step`, so however the work is cut, the results are the same.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Num, UInt32

from qap_jax.methods import Colony, Method, State
from qap_jax.methods.base import Watcher
from qap_jax.methods.colony import static_width
from qap_jax.xla import choose, each, iota, iterate, when

#: A call ends when a lane has found this many new bests.
LOG_LENGTH = 64
#: As a request's `moves`, more than any block has.
NO_PAUSE = 2**30

#: How a call begins: with a run's `init`; with `init` and the best that an earlier stage found; with a new iteration;
#: with other ants of the same one; or where it paused.
INIT, TAKE_OVER, NEW_ITERATION, MORE_ANTS, CARRY_ON = range(5)


class Lane(NamedTuple):
    """What never changes in one run."""

    instance: Any
    method: Method
    key: UInt32[Array, " 2"]
    target: Num[Array, ""]


class StepRequest(NamedTuple):
    """What one call is to do in one lane."""

    entry: Int[Array, ""]
    #: It ends after this many iterations. A colony's also ends with the first that brings its work up to the `quota`.
    iterations: Int[Array, ""]
    quota: Int[Array, ""]
    #: It pauses after about this much work, even inside an iteration.
    moves: Int[Array, ""]
    #: It runs the ants from the first up to, but not including, the last.
    first_ant: Int[Array, ""]
    last_ant: Int[Array, ""]


class Reports(NamedTuple):
    """An iteration's reports so far."""

    of_ants: Any
    work: Float[Array, " width"]
    finished: Bool[Array, " width"]
    #: Also those of ants that paused.
    present: Bool[Array, " width"]


class AntBatch(NamedTuple):
    """An iteration in progress. Ants run in groups: one at a time on a CPU, and as many as fit on a GPU."""

    ants: Any
    paused: Bool[Array, ""]
    next_ant: Int[Array, ""]
    reports: Reports


class Log(NamedTuple):
    """Each new best of one call, and the work of the call up to it."""

    length: Int[Array, ""]
    iterations: Int[Array, " LOG_LENGTH"]
    costs: Num[Array, " LOG_LENGTH"]
    work: Float[Array, " LOG_LENGTH"]


class Status(NamedTuple):
    iteration: Int[Array, ""]
    #: The work of the iterations that the call completed. It is counted only for a colony.
    work: Float[Array, ""]
    #: Whether the request was not carried out to its end.
    unfinished: Bool[Array, ""]
    log: Log


class _Progress(NamedTuple):
    state: State
    ant_batch: AntBatch
    moves_left: Float[Array, ""]
    work: Float[Array, ""]
    log: Log


def has_ants(method: Method) -> bool:
    """A colony that overrides `step` may do anything in it, so it is run like any other method."""
    return isinstance(method, Colony) and type(method).step is Colony.step


def block(lane: Lane, state: State, ant_batch: Any, handed: Any, request: StepRequest) -> tuple[State, Any, Status]:
    """One call in one lane. `handed` are reports that another call made for the same iteration."""
    instance, method = lane.instance, lane.method

    def first_state(state: State) -> State:
        first = method.init(instance, lane.key)
        return first._replace(best=choose(request.entry == TAKE_OVER, state.best, first.best))

    state = when(request.entry <= TAKE_OVER, first_state, state)
    until = state.iteration + request.iterations
    log = _logged(_empty_log(state), request.entry == INIT, state.iteration, state.best.cost, 0.0)

    def is_wanted(iteration: Array, cost: Array) -> Array:
        return (iteration < until) & (cost > lane.target)

    if ant_batch is None:
        state, (log, _) = method.run_watched(instance, state, _log_keeper(is_wanted), (log, state.best.cost))
        return (
            state,
            None,
            Status(state.iteration, jnp.zeros((), float), is_wanted(state.iteration, state.best.cost), log),
        )

    def has_more_to_do(now: _Progress) -> Array:
        has_ants_to_run = now.ant_batch.next_ant < request.last_ant
        goes_on = is_wanted(now.state.iteration, now.state.best.cost) & (now.work < request.quota)
        return goes_on & (has_ants_to_run | now.ant_batch.reports.finished.all())

    end = iterate(
        lambda now: has_more_to_do(now) & (now.moves_left > 0) & (now.log.length < LOG_LENGTH),
        partial(_colony_iteration, lane, request),
        _Progress(state, _opened(ant_batch, handed, request), request.moves.astype(float), jnp.zeros((), float), log),
    )
    return end.state, end.ant_batch, Status(end.state.iteration, end.work, has_more_to_do(end), end.log)


def _log_keeper(is_wanted: Callable[[Array, Array], Array]) -> Watcher:
    """For a method without ants. Its notes are the log, and the best cost before the last step."""

    def goes_on(notes: tuple[Log, Array], iteration: Array, cost: Array) -> Array:
        return is_wanted(iteration, cost) & (notes[0].length < LOG_LENGTH)

    def note(notes: tuple[Log, Array], iteration: Array, cost: Array, _: Array) -> tuple[Log, Array]:
        log, before = notes
        return _logged(log, cost < before, iteration, cost, None), cost

    return Watcher(goes_on, note)


def state_shapes(lane: Lane) -> State:
    """The shapes and types of a lane's `State`. JAX keeps the trace, so asking again is quick."""
    return _first_state.eval_shape(lane)


@jax.jit
def _first_state(lane: Lane) -> State:
    return lane.method.init(lane.instance, lane.key)


def ant_batch_shapes(lane: Lane, state: State, group: int) -> AntBatch:
    """To be called under `jax.eval_shape`."""
    colony: Any = lane.method
    width = static_width(colony)
    ant = colony.launch(lane.instance, state, jnp.int32(0))
    report = colony.search.report(lane.instance, ant)

    def stacked(tree: Any, count: int) -> Any:
        return jax.tree.map(lambda array: jnp.broadcast_to(array, (count, *array.shape)), tree)

    nobody = jnp.zeros(width, bool)
    reports = Reports(stacked(report, width), jnp.zeros(width, float), nobody, nobody)
    return AntBatch(stacked(ant, group), jnp.bool_(False), jnp.int32(0), reports)


def _opened(ant_batch: AntBatch, handed: Reports, request: StepRequest) -> AntBatch:
    mine, same_iteration, carry_on = ant_batch.reports, request.entry >= MORE_ANTS, request.entry == CARRY_ON
    mine = mine._replace(finished=mine.finished & same_iteration, present=mine.present & same_iteration)

    def merged(theirs: Array, own: Array) -> Array:
        return jnp.where(lax.expand_dims(handed.finished, range(1, own.ndim)), theirs, own)

    next_ant = jnp.where(carry_on, ant_batch.next_ant, request.first_ant.astype(jnp.int32))
    return AntBatch(ant_batch.ants, ant_batch.paused & carry_on, next_ant, jax.tree.map(merged, handed, mine))


def _colony_iteration(lane: Lane, request: StepRequest, now: _Progress, active: Array) -> _Progress:
    """Run ants while there are some and the work lasts, and update the colony if all have reported."""
    colony: Any = lane.method

    def groups(carry: tuple[AntBatch, Array], active: Array) -> tuple[AntBatch, Array]:
        return _next_group(lane, now.state, *carry, active)

    def update(state: State) -> State:
        return colony.update(lane.instance, state, reports.of_ants)

    ant_batch, moves_left = iterate(
        lambda carry: active & (carry[0].next_ant < request.last_ant) & (carry[1] > 0),
        groups,
        (now.ant_batch, now.moves_left),
    )
    reports = ant_batch.reports
    complete = active & reports.finished.all()
    state = when(complete, update, now.state)
    ant_batch = ant_batch._replace(
        next_ant=jnp.where(complete, request.first_ant.astype(jnp.int32), ant_batch.next_ant),
        reports=reports._replace(finished=reports.finished & ~complete, present=reports.present & ~complete),
    )
    work = now.work + jnp.where(complete, reports.work.sum(), 0)
    log = _logged(now.log, state.best.cost < now.state.best.cost, state.iteration, state.best.cost, work)
    return _Progress(state, ant_batch, moves_left, work, log)


def _next_group(
    lane: Lane, state: State, ant_batch: AntBatch, moves_left: Array, active: Array
) -> tuple[AntBatch, Array]:
    colony: Any = lane.method
    instance, search = lane.instance, colony.search
    group, width = len(ant_batch.ants.done), len(ant_batch.reports.finished)
    # A last group that would pass the end runs some ants of the one before again.
    first = jnp.minimum(ant_batch.next_ant, width - group)

    def run(index: Array, paused_ant: Any) -> tuple[Any, Reports, Array]:
        def launch(_: Any) -> Any:
            return colony.launch(instance, state, index)

        ant = when(active & ~ant_batch.paused, launch, paused_ant)
        before = jnp.where(ant_batch.paused, search.work_done(instance, ant).astype(float), 0)
        ant = search.resume(instance, ant, jnp.where(active, jnp.ceil(moves_left), 0).astype(jnp.int32))
        work = search.work_done(instance, ant).astype(float)
        return ant, Reports(search.report(instance, ant), work, ant.done, jnp.bool_(True)), work - before

    ants, reports, spent = each(run, first + iota(group), ant_batch.ants)
    write = partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0, allow_negative_indices=False)
    done = ants.done.all()
    reports = choose(active, jax.tree.map(write, ant_batch.reports, reports), ant_batch.reports)
    ant_batch = AntBatch(ants, ~done, jnp.where(done, first + group, first), reports)
    return ant_batch, jnp.where(done, moves_left - spent.max(), 0)


def _empty_log(state: State) -> Log:
    costs = jnp.zeros(LOG_LENGTH, state.best.cost.dtype)
    return Log(jnp.int32(0), jnp.zeros(LOG_LENGTH, int), costs, jnp.zeros(LOG_LENGTH, float))


def _logged(log: Log, is_new: Array, iteration: Array, cost: Array, work: ArrayLike | None) -> Log:
    """The next entry is always written, and counts only if it `is_new`."""
    here = iota(LOG_LENGTH) == log.length
    return Log(
        length=log.length + is_new.astype(jnp.int32),
        iterations=jnp.where(here, iteration, log.iterations),
        costs=jnp.where(here, cost, log.costs),
        work=log.work if work is None else jnp.where(here, work, log.work),
    )
