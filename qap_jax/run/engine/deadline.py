"""Getting an engine, when neither a deadline nor a signal waits for the compiler.

The program is compiled on another thread. `auto`'s is the slowest to compile, so under a deadline a method with a small
program scouts the same problems meanwhile. The scout never steers the search, and its answer counts only if the clock
or a target ends the call, so a seed and a number of iterations find what they always do.
"""

import atexit
import threading
from concurrent.futures import Future, wait
from contextlib import closing, suppress

import numpy as np

from qap_jax.interrupts import Interruption
from qap_jax.kernels import Solution
from qap_jax.methods import get_method
from qap_jax.methods.auto import Auto
from qap_jax.run.cluster import hosts
from qap_jax.run.engine import programs
from qap_jax.run.engine.engine import Engine, is_compiled, is_loaded
from qap_jax.run.engine.progress import Bar
from qap_jax.run.engine.schedule import Schedule
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.estimates import BLOCK_SECONDS
from qap_jax.run.planning.limits import Limits
from qap_jax.run.planning.request import MAX_ITERATIONS, Request

_SCOUT = "mmas-tabu"
_COMPILER_THREAD = "qap-jax compiler"

_compiling: set[Future[Engine]] = set()


def engine_in_time(batch: Batch, request: Request, interruption: Interruption) -> Engine | None:
    """None if the deadline or a signal comes first on any host, or if the scout has left nothing to do."""
    lanes = -(-batch.size // hosts.count())
    engine: Engine | None
    if is_loaded(batch, lanes, request.chunk_size):
        engine = Engine(batch, lanes, request.chunk_size)
    else:
        may_scout = request.deadline is not None and not request.experiment and hosts.count() == 1
        may_scout = may_scout and isinstance(batch.jobs[0].method, Auto)
        scouts = _scouts(batch) if may_scout and not is_compiled(batch, lanes, request.chunk_size) else None
        scouting = scouts and _awaited(_compiled_apart(scouts, scouts.size, None), request, interruption)
        if request.seconds_left == 0 or interruption.signal_number:
            engine = None
        else:
            pending = _compiled_apart(batch, lanes, request.chunk_size)
            if scouts and scouting:
                _scout(batch, scouts, scouting, request, interruption, pending)
            engine = None if scouts and batch.reached.all() else _awaited(pending, request, interruption)
    # The clock of the search starts when all hosts have compiled.
    return engine if all(hosts.exchange(engine is not None)) else None


def is_compiling() -> bool:
    """Whether a call has returned early and left the compiler at work, which Python waits for at exit."""
    return not all(pending.done() for pending in list(_compiling))


@atexit.register
def _outwait_the_compiler() -> None:
    """Python has waited for its thread already, unless Ctrl-C broke that off. Exiting now would crash."""
    while is_compiling():
        with suppress(KeyboardInterrupt):
            wait(list(_compiling))


def _compiled_apart(batch: Batch, lanes: int, chunk_size: int | None) -> Future[Engine]:
    pending: Future[Engine] = Future()
    pending.add_done_callback(_compiling.discard)

    def compile_it() -> None:
        try:
            with programs.settings():
                pending.set_result(Engine(batch, lanes, chunk_size))
        except BaseException as error:
            pending.set_exception(error)

    _compiling.add(pending)
    # A daemon thread that is inside XLA when Python exits would crash the process.
    threading.Thread(target=compile_it, name=_COMPILER_THREAD, daemon=False).start()
    return pending


def _awaited(pending: Future[Engine], request: Request, interruption: Interruption) -> Engine | None:
    while not pending.done() and request.seconds_left > 0 and not interruption.signal_number:
        wait([pending], min(request.seconds_left, BLOCK_SECONDS))
    return pending.result() if pending.done() else None


def _scouts(batch: Batch) -> Batch:
    """One run for each job, on the job's own device form."""
    jobs = [job._replace(method=get_method(_SCOUT)) for job in batch.jobs]
    return Batch(jobs, batch.numbers, batch.encodings, Request(seed=batch.seed))


def _scout(
    batch: Batch, scouts: Batch, engine: Engine, request: Request, interruption: Interruption, pending: Future
) -> None:
    limits = Limits(np.full(scouts.size, MAX_ITERATIONS), request.seconds_left, False, True, by_deadline=True)
    with closing(engine):
        Schedule(scouts, engine, limits, is_over=pending.done).run(interruption, None, Bar())
    for job in np.flatnonzero(~scouts.fresh).tolist():
        whole = Solution(scouts.state.best.assignment[job], scouts.costs[job])
        batch.scouted[job] = min(whole, scouts.leftovers.get(job, whole), key=lambda solution: solution.cost)
    if request.iterations is None:
        batch.reached |= scouts.reached
