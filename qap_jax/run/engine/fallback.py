"""The fallback search, which gives `auto` something to do while a deadline runs and its next program is compiled.

It never steers the search, and its answer counts only if the clock or a target ends the call, so a seed and a number of
iterations find what they always do.
"""

import numpy as np

from qap_jax.kernels import Solution
from qap_jax.methods import get_method
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.plan import MAIN, OPENING, run_keys
from qap_jax.run.planning.request import MAX_ITERATIONS, Request
from qap_jax.run.planning.stage import Stage
from qap_jax.run.planning.steps import StepCount

# Its program is ready in a third of the opening's time.
_QUICK_TO_COMPILE = "mmas-tabu"


def before_the_opening(batch: Batch, seed: int) -> Batch:
    methods = [get_method(_QUICK_TO_COMPILE)] * len(batch.jobs)
    stage = Stage(batch.forms, methods, run_keys(seed, 1), batch.targets, StepCount(), padded=batch.forms.padded)
    return _endless(batch, stage)


def before_the_colony(batch: Batch, seed: int) -> Batch:
    """Another run of the opening, whose program is at hand."""
    return _endless(batch, batch.stages[OPENING].with_keys(run_keys(seed, batch.runs)))


def hand_in(fallback: Batch, batch: Batch, may_end_the_search: bool) -> None:
    """Note each job's best answer in `batch`. The fallback's states must be on the host."""
    assignments = fallback.best_assignments()
    found = [
        (lane, Solution(assignments[lane], fallback.costs[lane])) for lane in np.flatnonzero(fallback.has_best).tolist()
    ]
    for lane, solution in [*found, *fallback.leftovers.items()]:
        job = lane // fallback.runs
        if job not in batch.fallback_answers or solution.cost < batch.fallback_answers[job].cost:
            batch.fallback_answers[job] = solution
    if may_end_the_search:
        batch.reached |= fallback.reached


def _endless(batch: Batch, stage: Stage) -> Batch:
    limits = np.full(len(batch.jobs), MAX_ITERATIONS)
    return Batch(batch.jobs, batch.numbers, batch.forms, batch.targets, {MAIN: stage}, limits, Request(runs=stage.runs))
