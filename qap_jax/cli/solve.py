"""`qap-jax solve`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qap_jax.cli import answers, clock, leaving, options, outputs, problems, settings, terminal
from qap_jax.cli.cluster import joined
from qap_jax.cli.compile_cache import compile_cache
from qap_jax.cli.options import option
from qap_jax.errors import InputError

if TYPE_CHECKING:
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
    keep: Annotated[int, option("--keep", "K", "Give the K best distinct assignments.")] = 1,
    output: Annotated[str | None, option("--output", "FILE", "Save the answer as .csv, .json or .sln.")] = None,
    plot: Annotated[str | None, option("--plot", "FILE", "Draw convergence and layout: .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, option("--json", None, "Print one line of JSON for each instance.")] = False,
    reading: options.Reading,
    peers: options.Peers,
) -> None:
    """Solve instances, or a problem in your own tables.

    Several instances are solved side by side, and --time-limit bounds them all together. Compiling is not counted,
    but by --deadline. Ctrl-C, SIGTERM or SIGHUP ends the search and gives the best so far.
    """
    names: list[str | None] = [*instances] if instances else [None]
    values, limits, several = settings.changes(changes), settings.limits(search, len(names)), len(names) > 1
    inputs = [*names, *tables.files, start]

    def read(place: int) -> tuple["Problem", Any, Any]:
        problem = problems.load(names[place], tables, reading)
        return problem, None if start is None else _read_start(start, problem), limits["target"][place]

    with joined(peers) as cluster:
        suffixes = outputs.TABLES if several else (*outputs.TABLES, ".sln")
        cluster.on_first(partial(outputs.check_paths, inputs, output, suffixes, {"--plot": plot}, search.checkpoint))
        loaded = cluster.together(partial(problems.readable, len(names), read))
        listed, starts, targets = map(list, zip(*loaded, strict=True))

        from qap_jax.api.solve import solve_many

        with compile_cache():
            chosen = settings.method(method, values)
            limits.update(target=targets, start=starts, keep=keep, deadline=clock.left_of(search.deadline))
            results = solve_many(listed, chosen, progress=True, **limits)
        complete = len(loaded) == len(names)
        if cluster.reports:
            found = [
                answers.Answer(*each, method, values, search.seed) for each in zip(listed, results, starts, strict=True)
            ]
            complete &= _report(_begun(found), several, as_json, cluster.own(output), cluster.own(plot))
        interrupted = any(result.stop_reason == "interrupted" for result in results)
        raise typer.Exit(leaving.status_of_a_search(cluster, interrupted=interrupted, complete=complete))


def _begun(found: list[answers.Answer]) -> list[answers.Answer]:
    """An instance whose turn had not come at an interruption has no answer."""
    begun = []
    for answer in found:
        if answer.result.searched or answer.result.stop_reason != "interrupted":
            begun.append(answer)
        else:
            terminal.note(f"the search of {answer.problem.name} had not begun, so it is left out")
    return begun


def _report(found: list[answers.Answer], several: bool, as_json: bool, output: str | None, plot: str | None) -> bool:
    """Whether all went well. Files come first, since a reader of stdout may be slow or gone."""
    searched = any(answer.result.searched or answer.result.stop_reason != "deadline" for answer in found)
    saved = output is not None and outputs.written(answers.save, output, found, several, searched=searched)
    shown = outputs.attempt(answers.show, found, several, as_json, output if saved else None)
    drawn = plot is None or outputs.written(answers.draw, plot, found, searched=searched)
    return (output is None or saved) and shown and drawn


def _read_start(path: str, problem: "Problem") -> Any:
    from qap_jax.io import read_solution

    with terminal.notes():
        assignment = read_solution(path, problem)
        try:
            return problem.check_assignment(assignment)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
