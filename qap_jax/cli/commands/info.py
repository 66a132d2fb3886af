"""`qap-jax info`."""

from typing import TYPE_CHECKING, Annotated

from qap_jax import io
from qap_jax.cli import options, problems
from qap_jax.cli.options import Text, argument, flag, switch
from qap_jax.cli.output import files, terminal
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import count_entries, is_symmetric

if TYPE_CHECKING:
    from qap_jax.measures import Landscape


def info(
    instance: Annotated[Text, argument("INSTANCE", "Give a QAPLIB file, or a name such as tai50a.")] = None,
    *,
    landscape: Annotated[bool, switch("--landscape", "Also measure how rugged the landscape of costs is.")] = False,
    plot: Annotated[Text, flag("FILE", "Draw the landscape as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, switch("--json", "Print one line of JSON.")] = False,
    tables: options.ProblemFlags,
) -> None:
    """Show a problem's size, structure and bounds.

    A matrix's dominance is its standard deviation as a percentage of its mean. The bound is Gilmore and Lawler's, and
    is computed up to a size of 4096. --landscape adds the autocorrelation and the fitness-distance correlation, from
    1000 descents and a short search, which take some seconds.
    """
    files.check_paths([instance, *tables.files], {"--plot": plot})
    problem = problems.load(instance, tables)
    # Each finding goes both into the record that --json prints and into the facts that are printed for people.
    record: dict[str, object] = {
        "instance": problem.name,
        "size": problem.size,
        "n_items": problem.n_items,
        "n_locations": problem.n_locations,
        "n_layers": len(problem.layers),
        "capacity": None if problem.capacity is None else problem.capacity.tolist(),
    }
    facts: dict[str, object] = {"instance": problems.describe(problem)}
    _add_matrices(problem, record, facts)
    _add_bounds(problem, record, facts)
    sample = _add_landscape(problem, record, facts) if landscape or plot is not None else None
    if as_json:
        terminal.say_json(record)
    else:
        terminal.facts(facts)
    if plot is not None and sample is not None:
        from qap_jax import plots

        files.write_picture(plot, plots.landscape(sample, title=problem.name or "Local optima"))


def _add_matrices(problem: Problem, record: dict[str, object], facts: dict[str, object]) -> None:
    """Measure the flow and the distance of each layer. The record has only the first layer's figures."""
    from qap_jax.analysis.measures import form_dominance, is_sampled

    for name, forms in zip(("flow", "distance"), zip(*problem.layers, strict=True), strict=True):
        descriptions: list[str] = []
        for form in forms:
            symmetric, dominance = is_symmetric(form), form_dominance(form)
            if not descriptions:
                record |= {f"{name}_symmetric": symmetric, f"{name}_dominance": dominance}
                record[f"{name}_entries"] = count_entries(form)
            pattern = "undefined" if dominance is None else "about {:.1f}" if is_sampled(form) else "{:.2f}"
            descriptions.append(f"{'symmetric' if symmetric else 'asymmetric'}, dominance {pattern.format(dominance)}")
        facts[name] = "; ".join(descriptions)
    record["linear_entries"] = None if problem.forms.linear is None else count_entries(problem.forms.linear)
    counts = {name: record[f"{name}_entries"] for name in ("flow", "distance", "linear")}
    facts["entries"] = ", ".join(f"{name} {count}" for name, count in counts.items() if count is not None)


def _add_bounds(problem: Problem, record: dict[str, object], facts: dict[str, object]) -> None:
    from qap_jax.analysis.measures import lower_bound

    side, known = "upper" if problem.maximize else "lower", io.best_known(problem)
    bound = lower_bound(problem) if problem.size <= MAX_SIZE else None
    record |= {"lower_bound": None, "upper_bound": None, f"{side}_bound": bound, "best_known": known}
    too_large = f"not computed above a size of {MAX_SIZE}, since it takes n^3 steps"
    facts[f"{side} bound"] = too_large if bound is None else f"{terminal.number(bound)} (Gilmore-Lawler)"
    facts["best known"] = "not in the catalogue" if known is None else known


def _add_landscape(problem: Problem, record: dict[str, object], facts: dict[str, object]) -> "Landscape":
    from qap_jax.measures import autocorrelation, fitness_distance

    if problem.size > MAX_SIZE:
        raise InputError(f"--landscape takes dense matrices, and a size of {problem.size} is over their {MAX_SIZE}")
    with compile_cache():
        sample, after_a_swap = fitness_distance(problem), autocorrelation(problem)
    record |= {"autocorrelation": after_a_swap, "fitness_distance_correlation": sample.correlation}
    facts["autocorrelation"] = "undefined" if after_a_swap is None else f"{after_a_swap:.4f} after one swap"
    optima = f"{terminal.counted(sample.optima, 'assignment')} of cost {terminal.number(sample.best_cost)}"
    correlation = "undefined" if sample.correlation is None else f"correlation {sample.correlation:.3f}"
    facts["fitness-distance"] = f"{correlation} over {len(sample.costs)} local optima, against {optima}"
    return sample
