"""The driver's one program, `block`, which takes a lane some way on and says what happened.

One call may make many whole iterations, or only some of an iteration's ants, or only part of one ant. That is how one
program serves short iterations, spreads a run over cores, and lets the clock stop a long search. It calls the same
`launch`, `resume`, `report` and `update` as `Colony.step`, so however the work is cut, the results are the same.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeGuard, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Num, PyTree, UInt32

from qap_jax.methods import Colony, Method, State
from qap_jax.methods.base import Watcher
from qap_jax.methods.colony import static_width
from qap_jax.xla import choose, iota, iterate, map_lanes, when

#: A call ends when a lane has found this many new bests.
LOG_LENGTH = 64
#: A request with so many `moves` never pauses, since no block has that much work.
NO_PAUSE = 2**30

# These are the ways in which a call can begin. The code relies on their order.
INIT = 0  #: It makes the run's first state.
TAKE_OVER = 1  #: It makes the first state, but keeps the best that an earlier stage found.
NEW_ITERATION = 2  #: It begins the next iteration.
MORE_ANTS = 3  #: It runs other ants of the same iteration.
CARRY_ON = 4  #: It goes on where the last call paused.


class Lane(NamedTuple):
    """The inputs that stay the same throughout one run."""

    #: The problem in its device form, which is dense or sparse.
    instance: PyTree
    method: Method
    key: UInt32[Array, " 2"]
    target: Num[Array, ""]

    @property
    def colony(self) -> Colony:
        """The method, for code that is reached only if it `has_ants`."""
        return cast(Colony, self.method)


class StepRequest(NamedTuple):
    """What one call is to do in one lane."""

    #: How the call begins: `INIT`, `TAKE_OVER`, `NEW_ITERATION`, `MORE_ANTS` or `CARRY_ON`.
    entry: Int[Array, ""]
    #: It ends after this many iterations. A colony also ends with the first that brings its work up to the `quota`.
    iterations: Int[Array, ""]
    quota: Int[Array, ""]
    #: It pauses after about this much work, even inside an iteration.
    moves: Int[Array, ""]
    #: It runs the ants from the first up to, but not including, the last.
    first_ant: Int[Array, ""]
    last_ant: Int[Array, ""]


class Reports(NamedTuple):
    """What the ants of the current iteration have reported so far, with a row for each ant."""

    of_ants: PyTree
    work: Float[Array, " width"]
    finished: Bool[Array, " width"]
    #: Whether each ant has a report at all. An ant that has paused reports its best so far.
    present: Bool[Array, " width"]


class AntBatch(NamedTuple):
    """An iteration in progress. Ants run in groups: one at a time on a CPU, and as many as fit on a GPU."""

    #: The searches of the current group, and whether they have paused.
    ants: PyTree
    paused: Bool[Array, ""]
    next_ant: Int[Array, ""]
    reports: Reports


class Log(NamedTuple):
    """The new bests of one call, each with its iteration and the work that the call had done by then."""

    length: Int[Array, ""]
    iterations: Int[Array, " LOG_LENGTH"]
    costs: Num[Array, " LOG_LENGTH"]
    work: Float[Array, " LOG_LENGTH"]


class Status(NamedTuple):
    """What a call tells the host. Everything else stays on the device."""

    iteration: Int[Array, ""]
    #: The work of the iterations that the call completed. It is counted only for a colony.
    work: Float[Array, ""]
    #: Whether the call paused, or filled its log, before it had carried out the request.
    unfinished: Bool[Array, ""]
    log: Log


class _Progress(NamedTuple):
    state: State
    ant_batch: AntBatch
    moves_left: Float[Array, ""]
    work: Float[Array, ""]
    log: Log


def has_ants(method: Method) -> TypeGuard[Colony]:
    """Whether the driver may run the method ant by ant. A colony that overrides `step` may do anything in it."""
    return isinstance(method, Colony) and type(method).step is Colony.step


def block(
    lane: Lane, state: State, ant_batch: AntBatch | None, handed: Reports | None, request: StepRequest
) -> tuple[State, AntBatch | None, Status]:
    """Make one call in one lane.

    `handed` has the reports that another core made for the same iteration. It and `ant_batch` are None for a method
    without ants.
    """
    instance, method = lane.instance, lane.method

    def first_state(state: State) -> State:
        first = method.init(instance, lane.key)
        return first._replace(best=choose(request.entry == TAKE_OVER, state.best, first.best))

    state = when(request.entry <= TAKE_OVER, first_state, state)
    last_iteration = state.iteration + request.iterations
    log = _logged(_empty_log(state), request.entry == INIT, state.iteration, state.best.cost, 0.0)

    def is_wanted(iteration: Array, cost: Array) -> Array:
        return (iteration < last_iteration) & (cost > lane.target)

    if ant_batch is None or handed is None:
        state, (log, _) = method.run_watched(instance, state, _log_keeper(is_wanted), (log, state.best.cost))
        status = Status(state.iteration, jnp.zeros((), float), is_wanted(state.iteration, state.best.cost), log)
        return state, None, status

    def has_more_to_do(now: _Progress) -> Array:
        has_ants_to_run = now.ant_batch.next_ant < request.last_ant
        goes_on = is_wanted(now.state.iteration, now.state.best.cost) & (now.work < request.quota)
        return goes_on & (has_ants_to_run | now.ant_batch.reports.finished.all())

    ant_batch = _at_entry(ant_batch, handed, request)
    end = iterate(
        lambda now: has_more_to_do(now) & (now.moves_left > 0) & (now.log.length < LOG_LENGTH),
        partial(_colony_iteration, lane, request),
        _Progress(state, ant_batch, request.moves.astype(float), jnp.zeros((), float), log),
    )
    return end.state, end.ant_batch, Status(end.state.iteration, end.work, has_more_to_do(end), end.log)


def _at_entry(ant_batch: AntBatch, handed: Reports, request: StepRequest) -> AntBatch:
    """Forget what the request's entry leaves behind, and take in the `handed` reports."""
    own, same_iteration, carry_on = ant_batch.reports, request.entry >= MORE_ANTS, request.entry == CARRY_ON
    own = own._replace(finished=own.finished & same_iteration, present=own.present & same_iteration)

    def merged(theirs: Array, ours: Array) -> Array:
        return jnp.where(lax.expand_dims(handed.finished, range(1, ours.ndim)), theirs, ours)

    next_ant = jnp.where(carry_on, ant_batch.next_ant, request.first_ant.astype(jnp.int32))
    return AntBatch(ant_batch.ants, ant_batch.paused & carry_on, next_ant, jax.tree.map(merged, handed, own))


def _colony_iteration(lane: Lane, request: StepRequest, now: _Progress, active: Array) -> _Progress:
    """Run ants until none is left or the moves run out, and update the colony if all have reported."""
    ant_batch, moves_left = iterate(
        lambda carry: active & (carry[0].next_ant < request.last_ant) & (carry[1] > 0),
        partial(_run_group, lane, now.state),
        (now.ant_batch, now.moves_left),
    )
    reports = ant_batch.reports
    complete = active & reports.finished.all()

    def update(state: State) -> State:
        return lane.colony.update(lane.instance, state, reports.of_ants)

    state = when(complete, update, now.state)
    ant_batch = ant_batch._replace(
        next_ant=jnp.where(complete, request.first_ant.astype(jnp.int32), ant_batch.next_ant),
        reports=reports._replace(finished=reports.finished & ~complete, present=reports.present & ~complete),
    )
    work = now.work + jnp.where(complete, reports.work.sum(), 0)
    log = _logged(now.log, state.best.cost < now.state.best.cost, state.iteration, state.best.cost, work)
    return _Progress(state, ant_batch, moves_left, work, log)


def _run_group(lane: Lane, state: State, carry: tuple[AntBatch, Array], active: Array) -> tuple[AntBatch, Array]:
    """Launch the next group of ants, or resume the one that paused. `carry` has the moves that are left."""
    ant_batch, moves_left = carry
    instance, search = lane.instance, lane.colony.search
    group, width = len(ant_batch.ants.done), len(ant_batch.reports.finished)
    # A last group that would pass the end runs some ants of the group before it again.
    first = jnp.minimum(ant_batch.next_ant, width - group)

    def run(index: Array, paused_ant: PyTree) -> tuple[PyTree, Reports, Array]:

        def launch(_: PyTree) -> PyTree:
            return lane.colony.launch(instance, state, index)

        ant = when(active & ~ant_batch.paused, launch, paused_ant)
        work_before = jnp.where(ant_batch.paused, search.work_done(instance, ant).astype(float), 0)
        ant = search.resume(instance, ant, jnp.where(active, jnp.ceil(moves_left), 0).astype(jnp.int32))
        work = search.work_done(instance, ant).astype(float)
        return ant, Reports(search.report(instance, ant), work, ant.done, jnp.bool_(True)), work - work_before

    ants, reports, spent = map_lanes(run, first + iota(group), ant_batch.ants)
    write = partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0, allow_negative_indices=False)
    done = ants.done.all()
    reports = choose(active, jax.tree.map(write, ant_batch.reports, reports), ant_batch.reports)
    ant_batch = AntBatch(ants, ~done, jnp.where(done, first + group, first), reports)
    return ant_batch, jnp.where(done, moves_left - spent.max(), 0)


def _log_keeper(is_wanted: Callable[[Array, Array], Array]) -> Watcher:
    """Return the watcher of a method without ants. Its notes are the log, and the best cost before the last step."""

    def goes_on(notes: tuple[Log, Array], iteration: Array, cost: Array) -> Array:
        return is_wanted(iteration, cost) & (notes[0].length < LOG_LENGTH)

    def note(notes: tuple[Log, Array], iteration: Array, cost: Array, _: Array) -> tuple[Log, Array]:
        log, cost_before = notes
        return _logged(log, cost < cost_before, iteration, cost, None), cost

    return Watcher(goes_on, note)


def _empty_log(state: State) -> Log:
    costs = jnp.zeros(LOG_LENGTH, state.best.cost.dtype)
    return Log(jnp.int32(0), jnp.zeros(LOG_LENGTH, int), costs, jnp.zeros(LOG_LENGTH, float))


def _logged(log: Log, is_new: Array, iteration: Array, cost: Array, work: ArrayLike | None) -> Log:
    """Add an entry if it `is_new`. It is written in either case, which needs no branch, but only then counted."""
    here = iota(LOG_LENGTH) == log.length
    return Log(
        length=log.length + is_new.astype(jnp.int32),
        iterations=jnp.where(here, iteration, log.iterations),
        costs=jnp.where(here, cost, log.costs),
        work=log.work if work is None else jnp.where(here, work, log.work),
    )


def state_shapes(lane: Lane) -> State:
    """Return the shapes and types of a lane's `State`. JAX keeps the trace, so asking again is quick."""
    return _first_state.eval_shape(lane)


def ant_batch_shapes(lane: Lane, state: State, group: int) -> AntBatch:
    """Return the shapes and types of a lane's `AntBatch`, if so many ants run as a `group`."""
    return _first_ant_batch.eval_shape(lane, state, group)


@jax.jit
def _first_state(lane: Lane) -> State:
    return lane.method.init(lane.instance, lane.key)


@partial(jax.jit, static_argnums=2)
def _first_ant_batch(lane: Lane, state: State, group: int) -> AntBatch:
    width = static_width(lane.colony)
    ant = lane.colony.launch(lane.instance, state, jnp.int32(0))
    report = lane.colony.search.report(lane.instance, ant)

    def stacked(tree: PyTree, count: int) -> PyTree:
        return jax.tree.map(lambda array: jnp.broadcast_to(array, (count, *array.shape)), tree)

    nobody = jnp.zeros(width, bool)
    reports = Reports(stacked(report, width), jnp.zeros(width, float), nobody, nobody)
    return AntBatch(stacked(ant, group), jnp.bool_(False), jnp.int32(0), reports)
