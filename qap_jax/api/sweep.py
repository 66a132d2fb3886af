"""`sweep` runs every combination of some problems, methods and parameter values, so that they can be compared."""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor

from qap_jax.api.arguments import FilePath, Target, request_from
from qap_jax.api.outcomes import run_jobs
from qap_jax.api.sweep_results.table import Sweep
from qap_jax.errors import InputError
from qap_jax.io.notes import InputNote
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem
from qap_jax.run.request import Job, one_each, problem_source, whole_number

Methods = str | Method | Sequence[str | Method] | Mapping[str, str | Method]


def sweep(
    problems: Problem | Iterable[Problem],
    method: Methods,
    grid: Mapping[str, Iterable[object]] | None = None,
    *,
    time_limit: float | None = None,
    iterations: int | Sequence[int] | None = None,
    target: Target | Sequence[Target | None] | None = None,
    runs: int = 1,
    seed: int = 0,
    checkpoint: FilePath | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    deadline: float | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """Run each method on each problem, under every combination of the parameter values in a grid.

    One method with one combination of values is a *cell*. All cells share their seeds, and under a limit on iterations
    each gives the runs that `solve` gives. Cells that differ only in traced parameters share one compiled program. The
    arguments that are not listed here are those of `solve`.

    Args:
        problems: One problem, or several.
        method: One method, a list of them, or a dict of them by the labels that they are to have.
        grid: The values to try for each parameter, such as `{"p0": [0.5, 0.7], "rho": [0.8, 0.9]}`. Of several
            methods, each takes the parameters that it has.
        time_limit: The seconds for the whole call, which the runs share equally.
        iterations: One limit for all methods, or a list with a limit for each.
        target: One target for all problems, or a list with a target for each. Each run stops there on its own.

    Returns:
        The result of each problem in each cell, with tables that compare the cells.

    Example:
        >>> problem = Problem([[0, 5, 1], [5, 0, 0], [1, 0, 0]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        >>> table = sweep(problem, "mmas-2opt", {"rho": [0.6, 0.8]}, runs=2, iterations=1)
        >>> [(row["rho"], row["best_cost"]) for row in table.summary()]
        [(0.6, 12), (0.8, 12)]
    """
    request = request_from(locals() | {"iterations": None, "experiment": True})  # Each job has its own iterations.
    problems = [problems] if isinstance(problems, Problem) else list(problem_source(problems))
    methods, axes = _by_label(method), _checked_grid({} if grid is None else grid)
    limits = one_each("iterations", iterations, len(methods), "methods")
    limits = [None if iterations is None else whole_number("iterations", limit) for limit in limits]

    # A name that no method has is passed on to all of them, so that `replace` refuses it.
    unknown = {name for name in axes if not any(_has_parameter(each, name) for each in methods.values())}
    cells, variants = [], []
    for (label, base), limit in zip(methods.items(), limits, strict=True):
        names = [name for name in axes if _has_parameter(base, name) or name in unknown]
        for values in itertools.product(*(axes[name] for name in names)):
            settings = dict(zip(names, values, strict=True))
            cells.append(settings if label is None else {"method": label, **settings})
            variants.append((base.replace(**settings), limit))

    jobs = [
        Job(problem, variant, target=own_target, iterations=limit)
        for problem, own_target in zip(problems, one_each("target", target, len(problems)), strict=True)
        for variant, limit in variants
    ]
    results = iter(run_jobs(jobs, request))
    by_problem = tuple(tuple(next(results) for _ in cells) for _ in problems)
    table = Sweep(tuple(problems), tuple(cells), by_problem, request.seed)
    if table.unstarted:
        message = f"{table.unstarted} of {len(jobs) * request.runs} runs completed no iteration, and are left out"
        warnings.warn(message, InputNote, stacklevel=2)
    return table


def _by_label(methods: Methods) -> dict[str | None, Method]:
    """Label each method of a list by its name or its class, and number a label that recurs. A lone method has none."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        return {None: get_method(methods)}
    labelled: dict[str | None, Method] = {}
    if isinstance(methods, Mapping):
        labelled = {str(label): get_method(method) for label, method in methods.items()}
    else:
        seen = Counter[str]()
        for method in methods:
            name = method if isinstance(method, str) else type(method).__name__
            seen[name] += 1
            labelled[name if seen[name] == 1 else f"{name} #{seen[name]}"] = get_method(method)
    if not labelled:
        raise InputError("sweep needs at least one method")
    return labelled


def _has_parameter(method: Method, name: str) -> bool:
    """Say whether a method has this parameter. The name may be a path, such as `local_search.steps`."""
    path = name.split(".")
    return path[0] in method.settings() and path[-1] in method.settings()


def _checked_grid(grid: Mapping[str, Iterable[object]]) -> dict[str, list[object]]:
    """Return each parameter's values as a list, in which the scalars of NumPy and JAX have become Python's."""
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        example = '{"rho": [0.7, 0.8]}'
        raise InputError(f"grid must map parameter names to lists of values, such as {example}, not {grid!r}")
    axes = {}
    for name, values in grid.items():
        is_a_list = isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", 1) == 1
        if not (listed := list(values) if is_a_list else []):
            raise InputError(f"the grid needs a list of one or more values for {name}, not {values!r}")
        axes[name] = [_as_python_scalar(value) for value in listed]
    return axes


def _as_python_scalar(value: object) -> object:
    return value.item() if hasattr(value, "item") and getattr(value, "ndim", None) == 0 else value
