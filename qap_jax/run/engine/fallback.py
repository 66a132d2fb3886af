"""Searches with another program while a deadline runs and the one that `auto` needs next is being compiled.

A fallback never steers the search, and its answer counts only if the clock or a target ends the call. So a seed and a
number of iterations find what they always do.
"""

from collections.abc import Callable, Iterable

import numpy as np

from qap_jax.kernels import Solution
from qap_jax.methods import get_method
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.batches.steps import StepCount
from qap_jax.run.engine.batch_search import BatchSearch
from qap_jax.run.engine.loading import is_compiled
from qap_jax.run.planning.plan import MAIN, OPENING, run_keys
from qap_jax.run.request import MAX_ITERATIONS, Request
from qap_jax.system.cores import usable_cores

# This method is compiled in a third of the time that `auto`'s opening takes.
_QUICK_TO_COMPILE = "mmas-tabu"


class Fallbacks:
    """The fallbacks of one schedule. Each is the search of a batch of its own, with the same jobs and no end."""

    def __init__(self, request: Request, batches: int, hosts: int, search_of: Callable[[Batch], BatchSearch]) -> None:
        self._request, self._search_of = request, search_of
        self._are_wanted = request.deadline is not None and not request.experiment and hosts == 1
        # Each batch would need a quick program of its own, while a few programs serve the openings of all.
        self._may_compile = batches <= usable_cores()
        #: Each fallback by the search that it stands in for, and the pairs that have ended but still have blocks out.
        self._active: dict[BatchSearch, BatchSearch] = {}
        self._ending: list[tuple[BatchSearch, BatchSearch]] = []

    @property
    def active(self) -> Iterable[BatchSearch]:
        return self._active.values()

    def search_or_stand_in(self, search: BatchSearch) -> BatchSearch:
        """Have `search` begin its next stage if need be. Return it, or a fallback while its program is not ready."""
        if search.rounds is not None:
            return search
        if search not in self._active and (stage := self._stage_for(search)) is not None:
            self._active[search] = self._search_of(_endless(search.batch, stage))
        if (fallback := self._active.get(search)) is None:
            search.begin_next_stage()
            return search
        if fallback.rounds is None and not fallback.is_done:
            fallback.begin_next_stage()
        # The fallback's program is compiled alone, so that it is ready as soon as can be.
        if not fallback.is_waiting:
            search.begin_next_stage()
        if search.rounds is None and not search.is_done and not fallback.is_done:
            return fallback
        self._ending.append((search, self._active.pop(search)))
        return search

    def hand_in(self) -> None:
        """Note the answers of the fallbacks that have ended, once their last blocks are back."""
        for search, fallback in list(self._ending):
            if fallback.rounds is None or fallback.rounds.running == 0:
                self._ending.remove((search, fallback))
                fallback.close()
                _note_answers(fallback.batch, search.batch)
                # A fallback that meets a target ends the job, unless the job was to make a number of iterations.
                if self._request.iterations is None:
                    search.batch.reached |= fallback.batch.reached
                    search.count_lanes()

    def close(self) -> None:
        """End all fallbacks. Call this when no block is running."""
        self._ending += self._active.items()
        self._active.clear()
        self.hand_in()

    def _stage_for(self, search: BatchSearch) -> Stage | None:
        """Return what a fallback for `search` would run, or None if it should have none."""
        batch, seed, wanted = search.batch, self._request.seed, search.stages[0]
        opening = batch.stages.get(OPENING)
        if not self._are_wanted or opening is None or search.is_waiting or is_compiled(wanted, search.shape(wanted)):
            return None
        if search.is_past_first_stage and is_compiled(opening, search.shape(opening)):
            # These keys are not the opening's own, so this makes other runs of it.
            return opening.with_keys(run_keys(seed, batch.runs))
        if not self._may_compile:
            return None
        methods, keys = [get_method(_QUICK_TO_COMPILE)] * len(batch.numbers), run_keys(seed, 1)
        forms, processor = batch.forms, opening.processor
        return Stage(forms, methods, keys, batch.targets, StepCount(), processor=processor, padded=forms.padded)


def _endless(batch: Batch, stage: Stage) -> Batch:
    limits = np.full(len(batch.numbers), MAX_ITERATIONS)
    return Batch(batch.jobs, batch.numbers, batch.forms, batch.targets, {MAIN: stage}, limits, Request(runs=stage.runs))


def _note_answers(fallback: Batch, batch: Batch) -> None:
    assignments, begun = fallback.best_assignments(), np.flatnonzero(fallback.has_best).tolist()
    found = [(lane, Solution(assignments[lane], fallback.costs[lane])) for lane in begun]
    for lane, solution in [*found, *fallback.partial_bests.items()]:
        batch.note_fallback_answer(lane // fallback.runs, solution)
