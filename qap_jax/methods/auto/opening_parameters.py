"""The opening's parameters for each kind and size of problem.

The opening is over before it could learn anything, so it is tuned in advance. `python -m experiments.tune_opening`
found these values, and a few were then adjusted on larger samples.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from qap_jax.methods.auto.colony import Auto
from qap_jax.methods.auto.kurtosis import DOMINATED_KURTOSIS, PLANE_KURTOSIS, UNEVEN_KURTOSIS, stack_kurtoses
from qap_jax.methods.auto.opening import LARGEST_TINY, LARGEST_UNRELAXED, MOST_EFFORT, Opening

# A dominant entry is a dominant direction too, but it raises the singular values' kurtosis by less than this share.
_SPECTRUM_OF_A_DOMINANT_ENTRY = 0.6
_GRAPH_DENSITY = 0.4
# By the name of each table of parameters, the largest padded size that it serves. Past these comes the table "huge".
_LARGEST_SIZES = {"tiny": LARGEST_TINY, "small": LARGEST_UNRELAXED, "medium": 56, "large": 128}
# Few ants make short steps. A colony that was widened for many cores or a GPU still gets a wider opening.
_FEWEST_ANTS, _COLONY_ANTS_FOR_AN_ANT = 2, 4


class Kind(IntEnum):
    """The kinds that the opening was tuned for. The colony has kinds of its own, in strategy_priors.py."""

    #: No structure stands out, as with random numbers.
    UNIFORM = 0
    #: Even flows, and the distances of a plane.
    GRID = 1
    #: A few flows far above the rest, with the distances of a plane or another uneven matrix, and without.
    DOMINATED_IN_A_PLANE = 2
    DOMINATED = 3
    #: Two sparse graphs.
    GRAPHS = 4


def kinds_of(flows: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the `Kind` of each problem in a stack of square matrices without padding."""
    # Each of these has a row for the flows and a row for the distances. The user may have given them either way round.
    of_entries, of_spectrum = np.stack([stack_kurtoses(flows), stack_kurtoses(distances)], axis=1)
    has_plane = (of_spectrum > np.maximum(PLANE_KURTOSIS, _SPECTRUM_OF_A_DOMINANT_ENTRY * of_entries)).any(axis=0)
    is_dominated = (of_entries > DOMINATED_KURTOSIS).any(axis=0)
    are_uneven = (of_entries > UNEVEN_KURTOSIS).all(axis=0)
    densities = [np.count_nonzero(matrices, axis=(1, 2)) / matrices[0].size for matrices in (flows, distances)]
    are_graphs = are_uneven & (np.maximum(*densities) < _GRAPH_DENSITY)
    # Two uneven matrices that are no graphs make deep local optima, just as heavy flows in a plane do.
    return np.select(
        [has_plane & is_dominated, has_plane, are_graphs, are_uneven & is_dominated, is_dominated],
        [Kind.DOMINATED_IN_A_PLANE, Kind.GRID, Kind.GRAPHS, Kind.DOMINATED_IN_A_PLANE, Kind.DOMINATED],
        Kind.UNIFORM,
    )


def opening_for(auto: Auto, kind: Kind, padded: int) -> Opening:
    """Return `auto`'s opening for a problem of this kind and padded size."""
    table = next((name for name, largest in _LARGEST_SIZES.items() if padded <= largest), "huge")
    ants, effort = max(auto.ants // _COLONY_ANTS_FOR_AN_ANT, _FEWEST_ANTS), auto.effort
    if table == "tiny":  # Beginning a search costs as much as 25 of its moves, so fewer and longer ones find more.
        ants, effort = ants // 2, min(2 * effort, MOST_EFFORT)
    return _tuned_opening(table, kind, ants, effort)


@lru_cache
def _tuned_opening(table: str, kind: Kind, ants: int, effort: float) -> Opening:
    # Checking the parameters takes longer than a short search, which is why these are cached.
    return Opening(ants=ants, effort=effort).replace(**{name: row[kind] for name, row in _TABLES[table].items()})


# Each parameter has a value for each `Kind`, in its order.
_LARGE: dict[str, tuple[float, ...]] = {
    "tenure": (0.19, 0.56, 0.83, 0.35, 0.12),
    "least_tenure": (12, 0, 0, 16, 0),
    "patience": (14.0, 2.9, 0.05, 13.0, 1.8),
    "members": (2.1, 2.3, 5.0, 1.0, 1.7),
    "greed": (2.9, 6.4, 2.5, 1.5, 0.38),
    "restart": (0.044, 0.014, 0.034, 0.02, 0.06),
    "crossing": (0.55, 0.25, 0.3, 0.19, 0.35),
    "crossed_share": (0.28, 0.43, 0.55, 0.88, 0.64),
    "inherited_share": (0.71, 0.73, 0.75, 0.26, 0.44),
    "mutated_share": (0.16, 0.19, 0.11, 0.019, 0.56),
    "mutated_items": (0.79, 8.8, 12.0, 11.0, 20.0),
    "relaxing": (0.65, 0.71, 0.52, 0.23, 0.75),
    "other_relaxing": (0.75, 0.47, 0.39, 0.34, 0.98),
    "fewest_steps": (13.0, 15.0, 1.9, 10.0, 1.0),
    "first_beta": (0.77, 0.46, 1.1, 0.36, 0.2),
    "last_beta": (5.1, 16.0, 7.5, 9.3, 7.7),
    "learning_rate": (0.66, 0.67, 0.86, 0.76, 0.95),
    "feedback": (0.11, 0.28, 1.4, 0.16, 0.84),
    "noise": (0.16, 2.5, 7.7, 0.77, 0.01),
}
_TABLES: dict[str, dict[str, tuple[float, ...]]] = {
    "tiny": {
        "tenure": (1.5, 2.0, 1.6, 2.6, 2.4),
        "least_tenure": (28, 0, 0, 0, 0),
        "patience": (19.0, 14.0, 0.15, 8.8, 6.9),
        "members": (2.8, 4.0, 4.7, 1.6, 3.5),
        "greed": (0.78, 2.2, 3.2, 0.57, 3.3),
        "restart": (0.07, 0.57, 0.13, 0.14, 0.44),
        "crossing": (0.067, 0.39, 0.12, 0.47, 0.22),
        "crossed_share": (0.79, 0.76, 0.82, 0.93, 0.87),
        "inherited_share": (0.21, 0.079, 0.35, 0.17, 0.49),
        "mutated_share": (0.15, 0.41, 0.29, 0.72, 0.47),
        "mutated_items": (19.0, 13.0, 14.0, 26.0, 12.0),
    },
    # Graphs of these sizes take the next table's values.
    "small": {
        "item_tenure": (4.4, 0, 0, 0),
        "tenure": (0.73, 1.1, 0.5, 1.5),
        "patience": (19.0, 8.9, 0.22, 10.0),
        "members": (2.4, 3.4, 5.6, 2.3),
        "greed": (1.4, 1.7, 1.9, 0.62),
        "restart": (0.14, 0.21, 0.048, 0.035),
        "crossing": (0.17, 0.45, 0.45, 0.52),
        "crossed_share": (0.86, 0.83, 0.8, 0.92),
        "inherited_share": (0.2, 0.17, 0.49, 0.54),
        "mutated_share": (0.054, 0.23, 0.23, 0.47),
        "mutated_items": (7.1, 12.0, 17.0, 2.9),
    },
    "medium": _LARGE
    | {
        "patience": (14.0, 2.9, 0.25, 13.0, 1.8),
        "members": (2.1, 2.3, 6.0, 1.0, 1.7),
        "greed": (2.9, 6.4, 1.7, 1.5, 0.38),
        "crossing": (0.55, 0.25, 0.45, 0.19, 0.35),
        "crossed_share": (0.28, 0.43, 0.7, 0.88, 0.64),
        "inherited_share": (0.71, 0.73, 0.6, 0.26, 0.44),
        "mutated_items": (3.0, 8.8, 12.0, 11.0, 20.0),
        "relaxing": (0.45, 0.71, 0.52, 0.23, 0.75),
        "other_relaxing": (0.35, 0.47, 0.39, 0.34, 0.98),
        "noise": (1.0, 2.5, 7.7, 0.77, 0.01),
    },
    "large": _LARGE,
    # Only the graphs' values differ. The brisk steps that suit small graphs make large ones swing between two states.
    "huge": _LARGE
    | {
        "first_beta": (0.77, 0.46, 1.1, 0.36, 1.1),
        "last_beta": (5.1, 16.0, 7.5, 9.3, 5.5),
        "learning_rate": (0.66, 0.67, 0.86, 0.76, 0.45),
        "feedback": (0.11, 0.28, 1.4, 0.16, 0.35),
        "noise": (0.16, 2.5, 7.7, 0.77, 0.3),
    },
}
