"""`qap-jax solve`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from qap_jax import io
from qap_jax.cli import options, problems, settings
from qap_jax.cli.options import Text, Texts, argument, flag, switch
from qap_jax.cli.output import answers, files, terminal
from qap_jax.cli.output.answers import Answer
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.cli.searching import SearchCommand
from qap_jax.errors import InputError, ProcessLost
from qap_jax.problem import Problem

if TYPE_CHECKING:
    from qap_jax.api.result import Result
    from qap_jax.methods import Method


def solve(
    instances: Annotated[Texts, argument("INSTANCE", "Give QAPLIB files, or names such as tai50a.")] = None,
    *,
    method: options.Method = "auto",
    changes: options.Set = None,
    search: options.SearchFlags,
    start: Annotated[Text, flag("FILE", "Begin from this solution, and end no worse.")] = None,
    max_moves: Annotated[int | None, flag("K", "Move at most K items from --start.")] = None,
    keep: Annotated[int, flag("K", "Give the K best distinct assignments.")] = 1,
    output: Annotated[Text, flag("FILE", "Save the answer as .csv, .json or .sln.")] = None,
    plot: Annotated[Text, flag("FILE", "Draw the convergence and the layout as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, switch("--json", "Print one line of JSON for each instance.")] = False,
    tables: options.ProblemFlags,
    cluster: options.ClusterFlags,
) -> None:
    """Solve instances, or a problem in your own tables.

    Several instances are solved side by side, and a limit in seconds bounds them all together. Without one, their
    answers are printed as they come. Ctrl-C, SIGTERM or SIGHUP ends the search and gives the best answer so far.
    """
    names: list[str | None] = [*instances] if instances else [None]
    values, several = settings.parameters(changes), len(names) > 1
    command, printer = SearchCommand(names, search), answers.Printer(several, as_json)
    # A limit in seconds and a checkpoint each hold for one call of the library, so then all instances end together.
    ends_together = cluster.distributed or (search.time_limit, search.deadline, search.checkpoint) != (None, None, None)
    streams = several and not ends_together
    suffixes = files.RECORD_SUFFIXES if several else (*files.RECORD_SUFFIXES, ".sln")

    with command.running(cluster, [*names, *tables.files, start], {"--output": output, "--plot": plot}, *suffixes):
        loaded = command.read_instances(lambda name: _with_start(problems.load(name, tables), start))
        listed, starts = zip(*loaded, strict=True)
        found: list[Answer] = []
        with compile_cache(), _keeping(found, command):
            chosen = settings.method(method, values)
            keywords = command.keywords() | {"start": starts, "max_moves": max_moves, "keep": keep}
            for results in _search(listed, chosen, streams, **keywords):
                for index, result in enumerate(results, len(found)):
                    found.append(Answer(listed[index], starts[index], result, method, values, search.seed))
                command.note_results(results)
                if command.was_interrupted:
                    break
                if streams:
                    with command.despite_failure():
                        printer.show_new(found)
        if len(found) < len(listed):
            terminal.note(f"the last {terminal.counted(len(listed) - len(found), 'instance')} had no turn")

        if command.reports:
            found = _without_those_not_begun(found)
            # The file is saved first, since whatever reads stdout may be slow or gone.
            saved_to = command.save(output, lambda path: answers.save(path, found, several))
            with command.despite_failure():
                printer.finish(found, saved_to)
            command.save(plot, lambda path: answers.draw(path, found))


def _with_start(problem: Problem, path: str | None) -> tuple[Problem, np.ndarray | None]:
    if path is None:
        return problem, None
    with terminal.notes_on_success():
        assignment = io.read_solution(path, problem)
        try:
            return problem, problem.check_assignment(assignment)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _search(listed: Iterable[Problem], method: "Method", streams: bool, **keywords: Any) -> Iterable[list["Result"]]:
    """Give all results at once, or a window of them at a time if the command `streams`."""
    from qap_jax.api.solve import solve_many
    from qap_jax.api.streaming import solve_in_windows

    if streams:
        return (window.results for window in solve_in_windows(listed, method, **keywords))
    return [solve_many(listed, method, **keywords)]


@contextmanager
def _keeping(found: list[Answer], command: SearchCommand) -> Iterator[None]:
    """Let the command go on to save the answers that were `found`, whatever ends the search of the later instances."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, ProcessLost) as error:
        if not found:
            raise
        command.was_interrupted = not isinstance(error, InputError)
        if isinstance(error, InputError):
            command.fail(error)
        elif isinstance(error, ProcessLost):
            terminal.note(error)


def _without_those_not_begun(found: list[Answer]) -> list[Answer]:
    """Leave out each instance whose turn had not come when the search was interrupted."""
    begun = []
    for answer in found:
        if answer.result.searched or answer.result.stop_reason != "interrupted":
            begun.append(answer)
        else:
            terminal.note(f"the search of {answer.problem.name} had not begun, so it is left out")
    return begun
