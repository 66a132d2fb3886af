"""`qap-jax solve`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qap_jax.cli import options, problems, settings
from qap_jax.cli.options import option
from qap_jax.cli.output import answers, files, terminal
from qap_jax.cli.process import clock, leaving
from qap_jax.cli.process.cluster import joined
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.errors import InputError, ProcessLost

if TYPE_CHECKING:
    from qap_jax.api.result import Result
    from qap_jax.methods import Method
    from qap_jax.problem import Problem


def solve(
    instances: Annotated[
        list[str] | None, typer.Argument(metavar="INSTANCE", help="QAPLIB files, or names such as tai50a.")
    ] = None,
    *,
    tables: options.Tables,
    method: options.Method = "auto",
    changes: options.Set = None,
    search: options.Search,
    start: Annotated[str | None, option("--start", "FILE", "Begin from this solution, and end no worse.")] = None,
    max_moves: Annotated[int | None, option("--max-moves", "K", "Move at most K items from --start.")] = None,
    keep: Annotated[int, option("--keep", "K", "Give the K best distinct assignments.")] = 1,
    output: Annotated[str | None, option("--output", "FILE", "Save the answer as .csv, .json or .sln.")] = None,
    plot: Annotated[str | None, option("--plot", "FILE", "Draw convergence and layout: .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, option("--json", None, "Print one line of JSON for each instance.")] = False,
    reading: options.Reading,
    peers: options.Peers,
) -> None:
    """Solve instances, or a problem in your own tables.

    Several instances are solved side by side, and --time-limit bounds them all together. Compiling is not counted,
    but by --deadline. With neither, answers are printed as they come. Ctrl-C, SIGTERM or SIGHUP ends the search and
    gives the best so far.
    """
    names: list[str | None] = [*instances] if instances else [None]
    values, limits, several = settings.changes(changes), settings.limits(search, len(names)), len(names) > 1
    inputs = [*names, *tables.files, start]

    def read(place: int) -> tuple["Problem", Any, Any]:
        problem = problems.load(names[place], tables, reading)
        return problem, None if start is None else _read_start(start, problem), limits["target"][place]

    with joined(peers) as cluster:
        suffixes = files.TABLES if several else (*files.TABLES, ".sln")
        if cluster.is_first:
            files.check_paths(inputs, output, suffixes, {"--plot": plot}, search.checkpoint)
        loaded = problems.readable(len(names), read)
        listed, starts, targets = map(list, zip(*loaded, strict=True))

        printer = answers.Printer(several, as_json)
        # Windows would each want the whole of a limit in seconds, or of a checkpoint.
        ends_together = any(limit is not None for limit in (search.time_limit, search.deadline, search.checkpoint))
        streams = several and not (ends_together or peers.distributed)
        with compile_cache():
            chosen = settings.method(method, values)
            limits.update(target=targets, start=starts, max_moves=max_moves, keep=keep)
            limits.update(deadline=clock.left_of(search.deadline), executor=cluster.executor)
            unanswered = (
                partial(answers.Answer, problem, start=own, method=method, settings=values, seed=search.seed)
                for problem, own in zip(listed, starts, strict=True)
            )
            found, went_well, interrupted = _gathered(
                _solved(listed, chosen, limits, streams), unanswered, printer if streams else None
            )
        if len(found) < len(listed):
            terminal.note(f"the last {terminal.counted(len(listed) - len(found), 'instance')} had no turn")
        complete = went_well and len(loaded) == len(names)
        if cluster.reports:
            complete &= _report(_begun(found), printer, cluster.own(output), cluster.own(plot))
        raise typer.Exit(leaving.status_of_a_search(cluster, interrupted=interrupted, complete=complete))


def _solved(
    listed: list["Problem"], method: "Method", limits: dict[str, Any], streams: bool
) -> Iterator[list["Result"]]:
    """All results at once, or if it `streams`, a window of them at a time."""
    from qap_jax.api.solve import solve_many
    from qap_jax.api.streaming import solve_in_windows
    from qap_jax.run.request import Request

    if not streams:
        yield solve_many(listed, method, progress=True, **limits)
        return
    given = {name: limits.pop(name) for name in ("start", "target", "max_moves")}
    for window in solve_in_windows(listed, method, Request(progress=True, **limits), given):
        yield window.results


def _gathered(
    windows: Iterator[list["Result"]],
    unanswered: Iterator[Callable[..., answers.Answer]],
    printer: answers.Printer | None,
) -> tuple[list[answers.Answer], bool, bool]:
    """The answers, whether all went well, and whether it was interrupted. A `printer` shows them as they come."""
    found: list[answers.Answer] = []
    went_well = True
    try:
        for results in windows:
            window = [answer_with(result) for result, answer_with in zip(results, unanswered, strict=False)]
            found += window
            if any(result.stop_reason == "interrupted" for result in results):
                return found, went_well, True
            went_well = went_well and (printer is None or files.attempt(printer.show_early, window))
    # Whatever ends a later window, the answers of the earlier ones are still to be saved.
    except InputError as error:
        if not found:
            raise
        terminal.complain(error)
        return found, False, False
    except (KeyboardInterrupt, SystemExit, ProcessLost) as error:
        if not found:
            raise
        if isinstance(error, ProcessLost):
            terminal.note(error)
        return found, went_well, True
    return found, went_well, False


def _begun(found: list[answers.Answer]) -> list[answers.Answer]:
    """An instance whose turn had not come at an interruption has no answer."""
    begun = []
    for answer in found:
        if answer.result.searched or answer.result.stop_reason != "interrupted":
            begun.append(answer)
        else:
            terminal.note(f"the search of {answer.problem.name} had not begun, so it is left out")
    return begun


def _report(found: list[answers.Answer], printer: answers.Printer, output: str | None, plot: str | None) -> bool:
    """Whether all went well. Files come first, since a reader of stdout may be slow or gone."""
    searched = any(answer.result.searched or answer.result.stop_reason != "deadline" for answer in found)
    saved = output is not None and files.written(answers.save, output, found, printer.several, searched=searched)
    shown = files.attempt(printer.show, found, output if saved else None)
    drawn = plot is None or files.written(answers.draw, plot, found, searched=searched)
    return (output is None or saved) and shown and drawn


def _read_start(path: str, problem: "Problem") -> Any:
    from qap_jax.io import read_solution

    with terminal.notes():
        assignment = read_solution(path, problem)
        try:
            return problem.check_assignment(assignment)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
