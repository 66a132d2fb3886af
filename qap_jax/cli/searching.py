"""The steps that `solve` and `sweep` share: reading the instances, saving the outputs, and choosing the exit status."""

import os
import signal
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from qap_jax.cli import settings
from qap_jax.cli.options import ClusterFlags, SearchFlags
from qap_jax.cli.output import files, terminal
from qap_jax.cli.process import clock, shutdown
from qap_jax.cli.process.cluster import Cluster, join_cluster
from qap_jax.errors import InputError
from qap_jax.io.paths import resolved
from qap_jax.system import interrupts

if TYPE_CHECKING:
    from qap_jax.api.result import Result

T = TypeVar("T")


class SearchCommand:
    """One run of `solve` or `sweep`. A failure of one input or one output is reported, and the command goes on."""

    def __init__(self, instances: Sequence[str | None], flags: SearchFlags, methods: int = 1) -> None:
        self._instances, self._flags, self._cluster = instances, flags, Cluster()
        self._targets = settings.targets(flags.target, len(instances))
        self._iterations = settings.iterations(flags.iterations, methods)
        self._has_failed = self._has_searched = self.was_interrupted = False

    @contextmanager
    def running(
        self, flags: ClusterFlags, inputs: Iterable[str | None], outputs: Mapping[str, str | None], *suffixes: str
    ) -> Iterator[None]:
        """Join any other processes and check the paths, and end the command with its exit status after the block.

        `outputs` has each path by its flag. The path of `--output` must have one of the `suffixes`.
        """
        with join_cluster(flags) as self._cluster:
            if self._cluster.process_id == 0:
                files.check_paths(inputs, {**outputs, "--checkpoint": self._flags.checkpoint}, *suffixes)
            yield
            raise typer.Exit(self._exit_status())

    @property
    def reports(self) -> bool:
        """Whether this process is one that prints and saves the results."""
        return self._cluster.reports

    def read_instances(self, read: Callable[[str | None], T]) -> list[T]:
        """Read each instance, and leave out those that are refused. If all are refused, the last refusal is raised."""
        loaded, targets, refusals = [], [], []
        for instance, target in zip(self._instances, self._targets, strict=True):
            try:
                loaded.append(read(instance))
                targets.append(target)
            except InputError as error:
                refusals.append(str(error))
        self._targets, refusals = targets, list(dict.fromkeys(refusals))
        for message in refusals if loaded else refusals[:-1]:
            self.fail(message)
        if not loaded:
            raise InputError(refusals[-1])
        return loaded

    def keywords(self) -> dict[str, Any]:
        """Return the keywords for a call of `solve_many` or `sweep` that begins now."""
        deadline = clock.seconds_left(self._flags.deadline)
        limits = {"target": self._targets, "iterations": self._iterations, "deadline": deadline}
        return asdict(self._flags) | limits | {"executor": self._cluster.executor, "progress": True}

    def note_results(self, results: Collection["Result"]) -> None:
        self._has_searched |= any(result.searched for result in results)
        self.was_interrupted |= any(result.stop_reason == "interrupted" for result in results)

    def fail(self, message: object) -> None:
        terminal.error(message)
        self._has_failed = True

    @contextmanager
    def despite_failure(self) -> Iterator[None]:
        """Report a failure of the block, and go on to the other outputs."""
        try:
            yield
        except InputError as error:
            self.fail(error)

    def save(self, path: str | None, write: Callable[[str], object]) -> str | None:
        """Let `write` make a file if a `path` is given, and return the name under which it was saved, if it was."""
        if path is None:
            return None
        path = self._cluster.own_path(path)
        with self.despite_failure():
            # What a search has before it has begun must not replace a real answer.
            if not self._has_searched and os.path.isfile(resolved(path)):
                raise InputError(f"the time ran out before the search had begun, so {path} is left as it is")
            write(path)
            return path
        return None

    def _exit_status(self) -> int:
        interruption = interrupts.current()
        if interruption.terminates and self.was_interrupted:
            terminal.note(f"{signal.Signals(interruption.signal_number).name} cut the search short")
            return interrupts.exit_status(interruption.signal_number)
        # Only the loss of an executor interrupts a search without a signal.
        if self._cluster.has_lost_a_process or (self.was_interrupted and not interruption.signal_number):
            return shutdown.PROCESS_LOST
        return shutdown.BAD_INPUT if self._has_failed else shutdown.DONE
