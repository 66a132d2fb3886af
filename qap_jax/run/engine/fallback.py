"""The fallback search, which gives `auto` something to do while a deadline runs and its next program is compiled.

It never steers the search, and its answer counts only if the clock or a target ends the call, so a seed and a number of
iterations find what they always do.
"""

from collections.abc import Callable, Iterable

import numpy as np

from qap_jax.kernels import Solution
from qap_jax.methods import get_method
from qap_jax.run import hardware
from qap_jax.run.batches.batch import Batch
from qap_jax.run.batches.stage import Stage
from qap_jax.run.batches.steps import StepCount
from qap_jax.run.engine.batch_search import BatchSearch
from qap_jax.run.planning.plan import MAIN, OPENING, run_keys
from qap_jax.run.request import MAX_ITERATIONS, Request

# Its program is ready in a third of the opening's time.
_QUICK_TO_COMPILE = "mmas-tabu"


class Fallbacks:
    """Those of one call."""

    def __init__(self, request: Request, batches: int, hosts: int, search_of: Callable[[Batch], BatchSearch]) -> None:
        self._request, self._search_of = request, search_of
        self._are_wanted = request.deadline is not None and not request.experiment and hosts == 1
        # Each batch would need a program of its own, where the opening's few serve all.
        self._may_compile = batches <= hardware.cores()
        #: Each fallback by the search that it stands in for, and those whose last blocks are still out.
        self._active: dict[BatchSearch, BatchSearch] = {}
        self._ending: list[tuple[BatchSearch, BatchSearch]] = []

    @property
    def active(self) -> Iterable[BatchSearch]:
        return self._active.values()

    def begin_or_stand_in(self, search: BatchSearch) -> BatchSearch:
        """`search`, which begins its next stage if it can, or a fallback for as long as it cannot."""
        if search not in self._active and (batch := self._batch_for(search)) is not None:
            self._active[search] = self._search_of(batch)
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
                if self._request.iterations is None:
                    search.batch.reached |= fallback.batch.reached
                    search.count_lanes()

    def close(self) -> None:
        """To be called when no block is running."""
        self._ending += self._active.items()
        self._active.clear()
        self.hand_in()

    def _batch_for(self, search: BatchSearch) -> Batch | None:
        batch, seed = search.batch, self._request.seed
        opening = batch.stages.get(OPENING)
        if not self._are_wanted or opening is None or search.is_waiting or search.is_compiled(search.stages[0]):
            return None
        if search.is_past_first_stage and search.is_compiled(opening):
            # These keys are not the opening's own, so this is another run of it.
            return _endless(batch, opening.with_keys(run_keys(seed, batch.runs)))
        if not self._may_compile:
            return None
        methods, keys = [get_method(_QUICK_TO_COMPILE)] * len(batch.numbers), run_keys(seed, 1)
        forms, processor = batch.forms, opening.processor
        stage = Stage(forms, methods, keys, batch.targets, StepCount(), processor=processor, padded=forms.padded)
        return _endless(batch, stage)


def _note_answers(fallback: Batch, batch: Batch) -> None:
    assignments, begun = fallback.best_assignments(), np.flatnonzero(fallback.has_best).tolist()
    found = [(lane, Solution(assignments[lane], fallback.costs[lane])) for lane in begun]
    for lane, solution in [*found, *fallback.leftovers.items()]:
        batch.note_fallback_answer(lane // fallback.runs, solution)


def _endless(batch: Batch, stage: Stage) -> Batch:
    limits = np.full(len(batch.numbers), MAX_ITERATIONS)
    return Batch(batch.jobs, batch.numbers, batch.forms, batch.targets, {MAIN: stage}, limits, Request(runs=stage.runs))
