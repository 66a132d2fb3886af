"""Compiles programs on other threads, so that the search goes on and neither a deadline nor a signal has to wait."""

import atexit
import threading
from collections.abc import Hashable
from concurrent.futures import Future, wait
from contextlib import suppress

from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.loading import is_loaded, program_key
from qap_jax.run.engine.memory import fitted_so_far
from qap_jax.run.engine.runner import BlockRunner
from qap_jax.run.planning.shape import Shape
from qap_jax.run.program import programs
from qap_jax.system.cores import usable_cores

THREAD_NAME = "qap-jax compiler"
# Tracing holds Python's lock for a quarter of a compilation, so more threads than this would only wait.
_MOST_THREADS = 4

#: The compilations of the whole process. One cannot be stopped, so it may outlast the call that asked for it.
_compiling: set[Future[BlockRunner]] = set()


class CompilerQueue:
    """Makes the runners that one schedule asks for, in order and a few at a time. Only the main thread uses it."""

    def __init__(self) -> None:
        #: The runners that have not been begun, with their arguments.
        self._waiting: dict[Future[BlockRunner], tuple[Stage, Shape, bool]] = {}
        #: The runners that are being made on other threads, by the keys of their programs.
        self.running: dict[Hashable, Future[BlockRunner]] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self.running)

    def request(self, stage: Stage, shape: Shape, keeps_answers: bool) -> Future[BlockRunner]:
        """Ask for a stage's runner. The future can be cancelled until `poll` has begun on it."""
        runner: Future[BlockRunner] = Future()
        self._waiting[runner] = stage, shape, keeps_answers
        self.poll()
        return runner

    def poll(self) -> None:
        """Make the runners whose programs are at hand, and begin to compile others if there are threads for them."""
        self.running = {key: runner for key, runner in self.running.items() if not runner.done()}
        for runner, (stage, shape, keeps_answers) in list(self._waiting.items()):
            key, is_at_hand = program_key(stage, shape), is_loaded(stage, fitted_so_far(stage, shape))
            # A stage whose program is being compiled for another waits for that, and takes no thread.
            has_a_thread = key not in self.running and len(self.running) < min(usable_cores(), _MOST_THREADS)
            if not (is_at_hand or has_a_thread or runner.cancelled()):
                continue
            del self._waiting[runner]
            if not runner.set_running_or_notify_cancel():
                continue
            if is_at_hand:
                runner.set_result(BlockRunner(stage, shape, keeps_answers))
            else:
                self.running[key] = runner
                _compile_on_a_thread(runner, stage, shape, keeps_answers)


def is_compiling() -> bool:
    """Whether any program is being compiled, for this call or for one that has returned."""
    return not all(runner.done() for runner in list(_compiling))


def _compile_on_a_thread(runner: Future[BlockRunner], stage: Stage, shape: Shape, keeps_answers: bool) -> None:
    def make_runner() -> None:
        try:
            with programs.settings():
                runner.set_result(BlockRunner(stage, shape, keeps_answers))
        except BaseException as error:
            runner.set_exception(error)

    _compiling.add(runner)
    runner.add_done_callback(_compiling.discard)
    # A daemon thread that is inside XLA when Python exits would crash the process.
    threading.Thread(target=make_runner, name=THREAD_NAME, daemon=False).start()


@atexit.register
def _wait_for_the_compiler() -> None:
    """Python has waited for its threads already, unless Ctrl-C broke that off. Exiting while XLA works would crash."""
    while is_compiling():
        with suppress(KeyboardInterrupt):
            wait(list(_compiling))
