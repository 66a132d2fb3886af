"""Getting engines while the search goes on, so that neither a deadline nor a signal waits for the compiler."""

import atexit
import threading
from collections import deque
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import NamedTuple

from qap_jax.run import hardware
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.engine import Engine
from qap_jax.run.engine.loading import is_loaded, program_key
from qap_jax.run.engine.memory import as_far_as_known
from qap_jax.run.planning.shape import Shape
from qap_jax.run.program import programs

THREAD_NAME = "qap-jax compiler"
# Tracing holds Python's lock for a quarter of a compilation, so more threads than this would only wait.
_MOST_THREADS = 4

_compiling: set[Future[Engine]] = set()


class _Wanted(NamedTuple):
    stage: Stage
    shape: Shape
    keeps_answers: bool
    engine: Future[Engine]


class CompilerQueue:
    """Programs are compiled in the order in which they were asked for, a few at a time, and each once."""

    def __init__(self) -> None:
        self._waiting: deque[_Wanted] = deque()
        #: By program, the engines that are being made on other threads.
        self.running: dict[object, Future[Engine]] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self.running)

    def request(self, stage: Stage, shape: Shape, keeps_answers: bool) -> Future[Engine]:
        """The engine is made only as `work` is called. Until it is begun, it can be cancelled."""
        self._waiting.append(_Wanted(stage, shape, keeps_answers, Future()))
        engine = self._waiting[-1].engine
        self.work()
        return engine

    def work(self) -> None:
        """Make the engines whose programs are at hand, and begin to compile others if there is a thread for them."""
        self.running = {key: engine for key, engine in self.running.items() if not engine.done()}
        for wanted in [self._waiting.popleft() for _ in range(len(self._waiting))]:
            key = program_key(wanted.stage, wanted.shape, wanted.stage.processor.devices[0])
            is_at_hand = is_loaded(wanted.stage, as_far_as_known(wanted.stage, wanted.shape))
            has_a_thread = key not in self.running and len(self.running) < min(hardware.cores(), _MOST_THREADS)
            if not (is_at_hand or has_a_thread or wanted.engine.cancelled()):
                self._waiting.append(wanted)
            elif not wanted.engine.set_running_or_notify_cancel():
                continue
            elif is_at_hand:
                wanted.engine.set_result(Engine(*wanted[:3]))
            else:
                self.running[key] = wanted.engine
                _compile_apart(wanted)


def is_compiling() -> bool:
    """Whether a call has returned early and left the compiler at work, which Python waits for at exit."""
    return not all(engine.done() for engine in list(_compiling))


@atexit.register
def _outwait_the_compiler() -> None:
    """Python has waited for its thread already, unless Ctrl-C broke that off. Exiting now would crash."""
    while is_compiling():
        with suppress(KeyboardInterrupt):
            wait(list(_compiling))


def _compile_apart(wanted: _Wanted) -> None:
    def compile_it() -> None:
        try:
            with programs.settings():
                wanted.engine.set_result(Engine(*wanted[:3]))
        except BaseException as error:
            wanted.engine.set_exception(error)

    _compiling.add(wanted.engine)
    wanted.engine.add_done_callback(_compiling.discard)
    # A daemon thread that is inside XLA when Python exits would crash the process.
    threading.Thread(target=compile_it, name=THREAD_NAME, daemon=False).start()
