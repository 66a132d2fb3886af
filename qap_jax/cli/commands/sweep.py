"""`qap-jax sweep`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qap_jax.cli import options, problems, settings
from qap_jax.cli.options import option
from qap_jax.cli.output import files, record_files, sweep_tables
from qap_jax.cli.process import clock, leaving
from qap_jax.cli.process.cluster import joined
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.errors import InputError

if TYPE_CHECKING:
    from qap_jax.api.sweep_results.table import Sweep
    from qap_jax.methods import Method
    from qap_jax.problem import Problem

_PICTURES = {"--plot": "heat_map", "--plot-run-lengths": "run_lengths", "--plot-work": "gap_against_work"}


def sweep(
    instances: Annotated[list[str], typer.Argument(metavar="INSTANCE", help="QAPLIB files, or names.")],
    *,
    method: Annotated[list[str], option("--method", "NAME,NAME", "The method, or several to compare. Repeatable.")],
    grid: Annotated[
        list[str] | None, option("--grid", "NAME=V1,V2", "The values to try for a parameter. Repeatable.")
    ] = None,
    changes: options.Set = None,
    search: options.Search,
    output: Annotated[str | None, option("--output", "FILE", "Save a record of each run: .csv or .json.")] = None,
    plot: Annotated[str | None, option("--plot", "FILE", "Draw a heat map: .png, .svg or .pdf.")] = None,
    plot_run_lengths: Annotated[
        str | None, option("--plot-run-lengths", "FILE", "Draw the share of runs at the target against work.")
    ] = None,
    plot_work: Annotated[str | None, option("--plot-work", "FILE", "Draw the mean gap against work.")] = None,
    peers: options.Peers,
) -> None:
    """Compare methods, and every combination of their parameters.

    All cells share their seeds, so that comparisons are paired. --time-limit bounds the whole sweep, and the runs share
    it equally. --iterations may list a limit for each method, with commas between.
    """
    names = [name.strip() for listed in method for name in listed.split(",")]
    axes, values = settings.grid(grid or []), settings.changes(changes)
    limits = settings.limits(search, len(instances), len(names))
    if both := sorted(axes.keys() & values.keys()):
        raise InputError(f"{both[0]} is in both --grid and --set")
    pictures = dict(zip(_PICTURES, (plot, plot_run_lengths, plot_work), strict=True))

    def read(place: int) -> tuple["Problem", Any]:
        return problems.load(instances[place], options.Tables(), options.Reading()), limits["target"][place]

    with joined(peers) as cluster:
        if cluster.is_first:
            files.check_paths(instances, output, files.TABLES, pictures, search.checkpoint)
        loaded = problems.readable(len(instances), read)
        listed, targets = map(list, zip(*loaded, strict=True))

        from qap_jax.api.sweep import sweep as run_sweep

        methods = settings.methods(names, values)
        with compile_cache():
            chosen = methods if len(names) > 1 else methods[names[0]]
            limits.update(target=targets, deadline=clock.left_of(search.deadline), executor=cluster.executor)
            table = run_sweep(listed, chosen, axes, progress=True, **limits)
        complete = len(listed) == len(instances)
        results = [result for row in table.results for result in row]
        if cluster.reports:
            searched, output = any(result.searched for result in results), cluster.own(output)
            records = [] if output is None else _records(table, methods, values)
            saved = output is None or files.written(record_files.write, output, records, searched=searched)
            complete &= files.attempt(sweep_tables.show, table, [] if saved else records) and saved
            for flag, given in pictures.items():
                if path := cluster.own(given):
                    complete &= files.written(_draw, path, _PICTURES[flag], table, searched=searched)
        interrupted = any(result.stop_reason == "interrupted" for result in results)
        raise typer.Exit(leaving.status_of_a_search(cluster, interrupted=interrupted, complete=complete))


def _records(table: "Sweep", methods: Mapping[str, "Method"], values: Mapping[str, Any]) -> list[dict[str, Any]]:
    reasons = [
        "target" if to_target is not None else result.stop_reason
        for row in table.results
        for result in row
        for started, to_target in zip(result.started, result.iterations_to_target, strict=True)
        if started
    ]
    records = []
    for record, reason in zip(table.records(), reasons, strict=True):
        name = record.get("method", next(iter(methods)))
        used = {key: value for key, value in values.items() if key.split(".")[-1] in methods[name].settings()}
        records.append({"instance": record["instance"], "method": name, **used, **record, "stop_reason": reason})
    return records


def _draw(path: str, kind: str, table: "Sweep") -> None:
    from qap_jax import plots

    files.write_picture(path, getattr(plots, kind)(table))
