"""`qap-jax info`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qap_jax.cli import options, problems
from qap_jax.cli.output import files, terminal
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.errors import InputError

if TYPE_CHECKING:
    from qap_jax.measures import Landscape
    from qap_jax.problem import Problem


def info(
    instance: Annotated[str | None, typer.Argument(metavar="INSTANCE", help="A QAPLIB file, or a name.")] = None,
    *,
    tables: options.Tables,
    landscape: Annotated[
        bool, options.option("--landscape", None, "Add the autocorrelation and the fitness-distance correlation.")
    ] = False,
    plot: Annotated[str | None, options.option("--plot", "FILE", "Draw the landscape: .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, options.option("--json", None, "Print one line of JSON.")] = False,
    reading: options.Reading,
) -> None:
    """Show size, entries, symmetry, dominance, bound and best-known cost.

    Dominance is a matrix's standard deviation as a percentage of its mean. The bound is Gilmore and Lawler's, and is
    computed up to a size of 4096. --landscape makes 1000 descents and a short search, which takes some seconds.
    """
    from qap_jax.analysis.measures import lower_bound
    from qap_jax.io import best_known
    from qap_jax.problem.limits import MAX_SIZE
    from qap_jax.problem.matrices.cells import count_entries

    if plot is not None:
        inputs = [instance, *tables.files]
        files.check_paths(inputs, None, (), {"--plot": plot}, None)
    problem = problems.load(instance, tables, reading)
    record: dict[str, Any] = {"instance": problem.name, "size": problem.size}
    record |= {"n_items": problem.n_items, "n_locations": problem.n_locations}
    facts: dict[str, object] = {"instance": problems.describe(problem)}
    record |= {
        "n_layers": len(problem.layers),
        "capacity": None if problem.capacity is None else problem.capacity.tolist(),
    }
    linear = problem.forms.linear
    for name in ("flow", "distance"):
        measures, descriptions = zip(*(_measured(getattr(layer, name)) for layer in problem.layers), strict=True)
        record |= {f"{name}_{measure}": value for measure, value in measures[0].items()}
        facts[name] = "; ".join(descriptions)
    record["linear_entries"] = None if linear is None else count_entries(linear)
    counts = {name: record[f"{name}_entries"] for name in problem.forms._fields}
    facts["entries"] = ", ".join(f"{name} {count}" for name, count in counts.items() if count is not None)
    side, known = "upper" if problem.maximize else "lower", best_known(problem)
    bound = lower_bound(problem) if problem.size <= MAX_SIZE else None
    record |= {"lower_bound": None, "upper_bound": None, f"{side}_bound": bound, "best_known": known}
    too_large = f"not computed above a size of {MAX_SIZE}, since it takes n^3 steps"
    facts[f"{side} bound"] = too_large if bound is None else f"{terminal.number(bound)} (Gilmore-Lawler)"
    facts["best known"] = "not in the catalogue" if known is None else known

    sample = _add_landscape(problem, record, facts) if landscape or plot is not None else None
    if as_json:
        terminal.say_json(record)
    else:
        terminal.facts(facts)
    if plot is not None and sample is not None:
        from qap_jax import plots

        files.write_picture(plot, plots.landscape(sample, title=problem.name or "Local optima"))


def _measured(form: Any) -> tuple[dict[str, Any], str]:
    """A matrix's fields in the JSON, and its line in the summary."""
    from qap_jax.analysis.measures import form_dominance, is_sampled
    from qap_jax.problem.matrices.cells import count_entries, is_symmetric

    symmetric, value = is_symmetric(form), form_dominance(form)
    shown = "undefined" if value is None else f"about {value:.1f}" if is_sampled(form) else f"{value:.2f}"
    fields = {"symmetric": symmetric, "dominance": value, "entries": count_entries(form)}
    return fields, f"{'symmetric' if symmetric else 'asymmetric'}, dominance {shown}"


def _add_landscape(problem: "Problem", record: dict[str, Any], facts: dict[str, object]) -> "Landscape":
    from qap_jax.measures import autocorrelation, fitness_distance
    from qap_jax.problem.limits import MAX_SIZE

    if problem.size > MAX_SIZE:
        raise InputError(f"--landscape takes dense matrices, and a size of {problem.size} is over their {MAX_SIZE}")
    with compile_cache():
        sample, after_a_swap = fitness_distance(problem), autocorrelation(problem)
    record |= {"autocorrelation": after_a_swap, "fitness_distance_correlation": sample.correlation}
    facts["autocorrelation"] = "undefined" if after_a_swap is None else f"{after_a_swap:.4f} after one swap"
    against = f"against {terminal.counted(sample.optima, 'assignment')} of cost {terminal.number(sample.best_cost)}"
    correlation = "undefined" if sample.correlation is None else f"correlation {sample.correlation:.3f}"
    facts["fitness-distance"] = f"{correlation} over {len(sample.costs)} local optima, {against}"
    return sample
