"""The progress bar, on stderr and only to a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

from qap_jax.run.batches.batch import Batch


class Bar:
    """Shows nothing unless it is given a rich `Progress`."""

    def __init__(self, display: Any = None) -> None:
        self._display = display
        self._task = display.add_task("", total=None, status="") if display else None
        #: If there is one job, its batch and its best-known cost.
        self._alone: Batch | None = None
        self._known: int | None = None

    def begin(self, batches: list[Batch]) -> None:
        if self._display:
            from qap_jax.io import best_known

            jobs = sum(len(batch.jobs) for batch in batches)
            self._alone, problem = batches[0] if jobs == 1 else None, batches[0].jobs[0].problem
            self._known = best_known(problem) if self._alone else None
            name = (problem.name or f"n = {problem.size}") if self._alone else f"{jobs} searches"
            self._display.update(self._task, description="".join(filter(str.isprintable, name)), completed=0, total=1)

    def show(self, done: Callable[[], float], is_only_compiling: bool) -> None:
        """`done` gives the share of the search that is over."""
        if self._display:
            status, batch = "compiling" if is_only_compiling else "searching", self._alone
            if batch and batch.has_best.any() and not is_only_compiling:
                cost = batch.forms.cost(0, batch.costs[batch.has_best].min())
                status = f"best {cost:.12g}" if isinstance(cost, float) else f"best {cost}"
                if self._known:
                    status += f"  gap {100 * (cost - self._known) / abs(self._known):.3f}%"
            self._display.update(self._task, completed=min(done(), 1), status=status)


class _Forgiving:
    """A terminal that may be closed at any moment, which must not cost the search its answer."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Bar]:
    if not (wanted and sys.stderr.isatty()):
        yield Bar()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    texts = [TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[status]}")]
    columns = texts[0], BarColumn(), TimeElapsedColumn(), texts[1]
    with Progress(
        *columns, console=Console(file=cast(Any, _Forgiving(sys.stderr))), transient=True, refresh_per_second=5
    ) as display:
        yield Bar(display)
