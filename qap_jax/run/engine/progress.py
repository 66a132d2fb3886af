"""The progress bar. It goes to stderr, and only if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO, cast

from qap_jax.run.batches.batch import Batch

if TYPE_CHECKING:
    from rich.progress import Progress


class Bar:
    """Shows how far a search is. Without a `display`, it does nothing."""

    def __init__(self, display: "Progress | None" = None) -> None:
        self._display = display
        if display:
            self._task = display.add_task("", total=None, status="")
        #: If there is only one job, these are its batch and its best-known cost.
        self._lone_batch: Batch | None = None
        self._best_known: int | None = None

    def begin(self, batches: list[Batch]) -> None:
        if not self._display:
            return
        from qap_jax.io import best_known

        jobs = sum(len(batch.jobs) for batch in batches)
        name = f"{jobs} searches"
        if jobs == 1:
            problem = batches[0].jobs[0].problem
            self._lone_batch, self._best_known = batches[0], best_known(problem)
            # The name may come from a file, and must not send control codes to the terminal.
            name = "".join(filter(str.isprintable, problem.name or f"n = {problem.size}"))
        self._display.update(self._task, description=name, completed=0, total=1)

    def show(self, share_done: Callable[[], float], is_only_compiling: bool) -> None:
        """`share_done` is a function so that a search without a bar need not work it out."""
        if not self._display:
            return
        status, batch = "compiling" if is_only_compiling else "searching", self._lone_batch
        if batch and batch.has_best.any() and not is_only_compiling:
            cost = batch.forms.cost(0, batch.costs[batch.has_best].min())
            status = f"best {cost:.12g}" if isinstance(cost, float) else f"best {cost}"
            if self._best_known:
                status += f"  gap {100 * (cost - self._best_known) / abs(self._best_known):.3f}%"
        self._display.update(self._task, completed=min(share_done(), 1), status=status)


class _ErrorIgnoringStream:
    """Wraps a terminal that may be closed at any moment, which must not cost the search its answer."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Bar]:
    if not (wanted and sys.stderr.isatty()):
        yield Bar()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    name, status = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[status]}"))
    columns = name, BarColumn(), TimeElapsedColumn(), status
    console = Console(file=cast(TextIO, _ErrorIgnoringStream(sys.stderr)))
    with Progress(*columns, console=console, transient=True, refresh_per_second=5) as display:
        yield Bar(display)
