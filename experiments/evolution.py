"""The evolution strategy that both tuners use. It needs only a ranking, so scores may be noisy."""

from collections.abc import Callable

import numpy as np

CANDIDATES, PARENTS = 12, 5


def evolved(
    first: np.ndarray,
    scores: Callable[[int, np.ndarray], np.ndarray],
    generations: int,
    spread: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The vector that the search settles on. `scores(generation, candidates)` is lowest for the best candidate."""
    means = [first]
    for generation in range(generations):
        changes = spread * rng.standard_normal((CANDIDATES // 2, len(first)))
        candidates = means[-1] + np.concatenate([changes, -changes])
        means.append(candidates[scores(generation, candidates).argsort()[:PARENTS]].mean(axis=0))
    # The scores are noisy, so the mean wanders about the best values.
    return np.mean(means[(generations + 1) // 2 :], axis=0)
