"""`qap-jax sweep`."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated

from qap_jax.cli import options, problems, settings
from qap_jax.cli.options import Text, Texts, argument, flag
from qap_jax.cli.output import files, sweep_tables, terminal
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.cli.searching import SearchCommand
from qap_jax.errors import InputError

if TYPE_CHECKING:
    from qap_jax.api.sweep_results.table import Row, Sweep
    from qap_jax.methods import Method


def sweep(
    instances: Annotated[list[str], argument("INSTANCE", "Give QAPLIB files, or names such as tai50a.")],
    *,
    method: Annotated[list[str], flag("NAME,NAME", "Name the method, or several to compare. It may be repeated.")],
    grid: Annotated[Texts, flag("NAME=V1,V2", "Try these values of a parameter. It may be repeated.")] = None,
    changes: options.Set = None,
    search: options.SearchFlags,
    output: Annotated[Text, flag("FILE", "Save a record of each run as .csv or .json.")] = None,
    plot: Annotated[Text, flag("FILE", "Draw a heat map as .png, .svg or .pdf.")] = None,
    plot_run_lengths: Annotated[Text, flag("FILE", "Draw the share of runs at the target against work.")] = None,
    plot_work: Annotated[Text, flag("FILE", "Draw the mean gap against work.")] = None,
    cluster: options.ClusterFlags,
) -> None:
    """Compare methods, and every combination of their parameters.

    All cells share their seeds, so that comparisons are paired. --time-limit bounds the whole sweep, and the runs share
    it equally. --iterations may list a limit for each method, with commas between.
    """
    names = [name.strip() for listed in method for name in listed.split(",")]
    axes, values = settings.grid(grid), settings.parameters(changes)
    command = SearchCommand(instances, search, methods=len(names))
    if both := sorted(axes.keys() & values.keys()):
        raise InputError(f"{both[0]} is in both --grid and --set")
    outputs = {"--output": output, "--plot": plot, "--plot-run-lengths": plot_run_lengths, "--plot-work": plot_work}

    with command.running(cluster, instances, outputs, *files.RECORD_SUFFIXES):
        listed = command.read_instances(problems.load)
        from qap_jax.api.sweep import sweep as run_sweep

        methods = settings.methods(names, values)
        with compile_cache():
            table = run_sweep(listed, methods if len(names) > 1 else methods[names[0]], axes, **command.keywords())
        command.note_results([result for row in table.results for result in row])
        if command.reports:
            records = [] if output is None else _records(table, methods, values)
            saved_to = command.save(output, lambda path: files.write_records(path, records))
            with command.despite_failure():
                for record in [] if saved_to else records:  # Records that could not be saved are printed instead.
                    terminal.say_json(record)
                sweep_tables.show(table)
                if command.was_interrupted:
                    terminal.say("the sweep was interrupted, so the cells have not all had the same search")
            command.save(plot, partial(_draw, "heat_map", table))
            command.save(plot_run_lengths, partial(_draw, "run_lengths", table))
            command.save(plot_work, partial(_draw, "gap_against_work", table))


def _records(table: "Sweep", methods: Mapping[str, "Method"], values: Mapping[str, settings.Value]) -> list["Row"]:
    """Add to each of the library's records its method, the `values` of `--set` that this took, and why it stopped."""
    reasons = [
        "target" if has_reached else result.stop_reason
        for row in table.results
        for result in row
        for has_reached in result.reached_target[result.started]
    ]
    records = []
    for record, reason in zip(table.records(), reasons, strict=True):
        name = record.get("method", next(iter(methods)))
        taken = {key: value for key, value in values.items() if key.split(".")[-1] in methods[name].settings()}
        records.append({"instance": record["instance"], "method": name, **taken, **record, "stop_reason": reason})
    return records


def _draw(kind: str, table: "Sweep", path: str) -> None:
    from qap_jax import plots

    files.write_picture(path, getattr(plots, kind)(table))
