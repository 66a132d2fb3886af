"""`sweep`: problems × methods × a parameter grid × runs."""

import itertools
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from qap_jax.api.outcomes import run_jobs
from qap_jax.api.sweep_results.table import Sweep
from qap_jax.errors import InputError
from qap_jax.io.notes import InputNote
from qap_jax.methods import Method, get_method
from qap_jax.problem import Problem
from qap_jax.run.request import Job, Request, one_each, problem_source, whole_number

Methods = str | Method | Sequence[str | Method] | Mapping[str, str | Method]


def sweep(
    problems: Problem | Iterable[Problem],
    method: Methods,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    time_limit: float | None = None,
    iterations: int | Sequence[int] | None = None,
    target: float | str | Sequence[float | str | None] | None = None,
    runs: int = 1,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    chunk_size: int | None = None,
    deadline: float | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """Run each method under every combination of the values in `grid`, such as `{"p0": [0.5, 0.7], "rho": [0.8, 0.9]}`.

    Cells share their seeds, and under an iteration limit each equals the plain `solve`. Cells that differ only in
    traced parameters share one compiled program. Arguments that are not listed are `solve`'s.

    Args:
        method: One method, a list of them, or a dict of them by the labels that they are to have.
        grid: Values for each parameter. Of several methods, each takes the parameters that it has.
        time_limit: Seconds for the whole call, which the runs share equally.
        iterations: One limit, or one for each method.
        target: A cost or "best-known", or one of those for each problem. Each run stops there on its own.
    """
    listed = [problems] if isinstance(problems, Problem) else list(problem_source(problems))
    several = isinstance(method, Iterable) and not isinstance(method, str)
    methods = _labelled(method) if several else {"": get_method(method)}  # type: ignore[arg-type]
    limits = one_each("iterations", iterations, len(methods), "methods")
    limits = [None if iterations is None else whole_number("iterations", limit) for limit in limits]
    request = Request(
        time_limit,
        None,
        runs,
        seed,
        checkpoint,
        progress,
        chunk_size,
        experiment=True,
        deadline=deadline,
        executor=executor,
    )

    axes, cells, variants = _axes({} if grid is None else grid), [], []
    for (label, base), limit in zip(methods.items(), limits, strict=True):
        # A name that no method has is left in, so that `replace` refuses it.
        names = [name for name in axes if _has(base, name) or not any(_has(each, name) for each in methods.values())]
        for values in itertools.product(*(axes[name] for name in names)):
            settings = dict(zip(names, values, strict=True))
            cells.append({"method": label, **settings} if several else settings)
            variants.append((base.replace(**settings), limit))

    pairs = zip(listed, one_each("target", target, len(listed)), strict=True)
    jobs = [Job(problem, each, target=goal, iterations=limit) for problem, goal in pairs for each, limit in variants]
    results = iter(run_jobs(jobs, request))
    table = Sweep(tuple(listed), tuple(cells), tuple(tuple(next(results) for _ in cells) for _ in listed), request.seed)
    if table.unstarted:
        message = f"{table.unstarted} of {len(jobs) * request.runs} runs completed no iteration, and are left out"
        warnings.warn(message, InputNote, stacklevel=2)
    return table


def _labelled(methods: Any) -> dict[str, Method]:
    """A name is its own label, and an object has its class's. One that occurs again is numbered."""
    if isinstance(methods, Mapping):
        labelled = {str(label): get_method(method) for label, method in methods.items()}
    else:
        labelled, seen = {}, Counter[str]()
        for method in methods:
            name = method if isinstance(method, str) else type(method).__name__
            seen[name] += 1
            labelled[name if seen[name] == 1 else f"{name} #{seen[name]}"] = get_method(method)
    if not labelled:
        raise InputError("sweep needs at least one method")
    return labelled


def _has(method: Method, name: str) -> bool:
    """`name` may be a path, such as `local_search.steps`."""
    return name.split(".")[0] in method.settings() and name.split(".")[-1] in method.settings()


def _axes(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise InputError(
            f'grid must map parameter names to lists of values, such as {{"rho": [0.7, 0.8]}}, not {grid!r}'
        )
    axes = {}
    for name, values in grid.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", 1) == 1
        axis = [value.item() if getattr(value, "ndim", None) == 0 else value for value in values] if listed else []
        if not axis:
            raise InputError(f"the grid needs a list of one or more values for {name}, not {values!r}")
        axes[name] = axis
    return axes
