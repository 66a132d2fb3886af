"""A start for matching two tables: graduated assignment over all pairs, which begins from the nodes' signatures.

A soft match P is moved towards the match that its own gradient favours, as far as gains most. That is the method of
Frank and Wolfe, with Sinkhorn's balancing in place of an exact assignment. Each signature is weak evidence, but one
step adds up that of all nodes, so a noisy copy is found in a few steps however full its graph is. Pinned pairs are part
of P from the first step on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.signatures import Signatures, log_likelihood

# The inverse temperature rises from the first value to the last, against a gradient whose entries have a spread of 1.
_FIRST_BETA, _LAST_BETA = 2.0, 30.0
# The steps together may make about so many multiplications, which take a few seconds.
_MULTIPLICATIONS, _FEWEST_STEPS, _MOST_STEPS = 2 * 10**11, 8, 24
# The signatures' say falls to nothing over this share of the steps.
_GUIDED_SHARE = 1 / 3
_SINKHORN_ROUNDS = 10
_SHORTEST_STEP = 0.05
# Smaller weights would make denormal products, which are slow.
_LOG_FLOOR = -25.0
_FORBIDDEN, _LARGEST_LINEAR = np.float32(-1e6), 1e12
# The match is found when this share of the items favour one location each, and the same as a step before.
_SETTLED_SHARE = 0.995


class Tables(NamedTuple):
    """Σ flow[i, j] · likeness[p[i], p[j]] over all layers + Σ linear[i, p[i]] is to be greatest."""

    #: A flow and a likeness each.
    layers: list[tuple[np.ndarray, np.ndarray]]
    linear: np.ndarray | None
    allowed: np.ndarray | None
    #: Each item's pinned location, or -1.
    pins: np.ndarray


def matched_tables(tables: Tables, looks: Signatures, expired: Callable[[], bool]) -> np.ndarray:
    """A location for each item, or -1 for one that is left out."""
    from scipy.optimize import linear_sum_assignment

    item_count, location_count = map(len, tables.layers[0])
    size = max(item_count, location_count)
    assignment = np.pad(tables.pins, (0, size - len(tables.pins)), constant_values=UNPLACED)
    items, locations = np.flatnonzero(assignment == UNPLACED), np.setdiff1d(np.arange(size), assignment)
    if len(items):
        free_pairs = np.ix_(items, locations)
        barrier = None if tables.allowed is None else _FORBIDDEN * _square(~tables.allowed, size)[free_pairs]
        guidance = _square(_log_likelihoods(looks), size)[free_pairs]
        soft_match = _annealed(_Gradient(tables, assignment, items, locations), guidance, barrier, expired)
        assignment[items] = locations[linear_sum_assignment(soft_match, maximize=True)[1]]
    return np.where(assignment < location_count, assignment, UNPLACED)[:item_count]


class _Gradient:
    """That of the objective, over the free items and locations. It is `constant` + `of(P)`."""

    def __init__(self, tables: Tables, pins: np.ndarray, items: np.ndarray, locations: np.ndarray) -> None:
        size, pinned = len(pins), np.flatnonzero(pins != UNPLACED)
        # Entries of at most 1 keep every product within float32.
        units = np.array([[float(np.abs(table).max()) or 1 for table in layer] for layer in tables.layers])
        cost_unit = units.prod(axis=1).max()
        terms: list[tuple[np.ndarray, np.ndarray]] = []
        linear = np.zeros((size, size), np.float32)
        if tables.linear is not None:
            linear += _square(np.clip(tables.linear / cost_unit, -_LARGEST_LINEAR, _LARGEST_LINEAR), size)
        for layer, unit in zip(tables.layers, units[:, 1], strict=True):
            flow, likeness = _square(layer[0] * (unit / cost_unit), size), _square(layer[1] / unit, size)
            linear += np.outer(flow.diagonal(), likeness.diagonal())
            np.fill_diagonal(flow, 0)
            np.fill_diagonal(likeness, 0)
            is_symmetric = np.array_equal(likeness, likeness.T)
            terms += [(flow + flow.T, likeness)] if is_symmetric else [(flow, likeness.T), (flow.T, likeness)]
        self.constant = linear[np.ix_(items, locations)]
        for left, right in terms:
            self.constant += left[np.ix_(items, pinned)] @ right[np.ix_(pins[pinned], locations)]
        self._terms = [(left[np.ix_(items, items)], right[np.ix_(locations, locations)]) for left, right in terms]

    def of(self, soft_match: np.ndarray) -> np.ndarray:
        return np.sum([left @ soft_match @ right for left, right in self._terms], axis=0)


def _annealed(
    gradient: _Gradient, guidance: np.ndarray, barrier: np.ndarray | None, expired: Callable[[], bool]
) -> np.ndarray:
    size = len(guidance)
    steps = int(np.clip(_MULTIPLICATIONS // (2 * size**3), _FEWEST_STEPS, _MOST_STEPS))
    soft_match, prices = _balanced(guidance if barrier is None else guidance + barrier, np.zeros(size, np.float32))
    slope, favourites, last_scale = gradient.constant + gradient.of(soft_match), np.full(size, UNPLACED), 1.0
    for step, beta in enumerate(np.geomspace(_FIRST_BETA, _LAST_BETA, steps)):
        # What a whole row or column shares moves nothing, and must not count towards the gradient's spread.
        centred = slope - slope.mean(axis=0)
        centred -= centred.mean(axis=1, keepdims=True)
        scale = float(beta) / (float(centred.std()) + 1e-20)
        log_weights = scale * centred + max(1 - step / (_GUIDED_SHARE * steps), 0) * guidance
        log_weights += 0 if barrier is None else barrier
        goal, prices = _balanced(log_weights, prices * (scale / last_scale if step else 1))

        earlier, favourites, last_scale = favourites, goal.argmax(axis=1), scale
        if len(np.unique(favourites[favourites == earlier])) >= _SETTLED_SHARE * size or expired():
            return goal
        direction = goal - soft_match
        slope_change = gradient.of(direction)
        gain, curvature = float(np.vdot(centred, direction)), float(np.vdot(slope_change, direction))
        length = 1 if curvature >= 0 else min(max(-gain / curvature, _SHORTEST_STEP), 1)
        soft_match += length * direction
        slope += length * slope_change
    return soft_match


def _balanced(log_weights: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A soft match in proportion to the weights, and what was added to each column's log-weights to balance it.

    The last step's `prices` are nearly right already, so a few rounds of Sinkhorn's method are enough.
    """
    log_weights = log_weights + prices
    log_weights -= log_weights.max(axis=1, keepdims=True)
    column_maxima = log_weights.max(axis=0)
    log_weights -= column_maxima
    weights = np.exp(np.maximum(log_weights, _LOG_FLOOR, out=log_weights), out=log_weights)
    column_scales = np.ones(len(weights), np.float32)
    for _ in range(_SINKHORN_ROUNDS):
        row_scales = 1 / (weights @ column_scales)
        column_scales = 1 / (row_scales @ weights)
    weights *= row_scales[:, None]
    weights *= column_scales
    return weights, prices - column_maxima + np.log(column_scales)


def _log_likelihoods(looks: Signatures) -> np.ndarray:
    """For all pairs of an item and a location."""
    item_squares, location_squares = (np.square(side).sum(axis=1) for side in (looks.items, looks.locations))
    return log_likelihood(np.maximum(item_squares[:, None] + location_squares - 2 * looks.items @ looks.locations.T, 0))


def _square(table: np.ndarray, size: int) -> np.ndarray:
    """As float32, with rows and columns of 0 for blank items and spare locations."""
    return np.pad(table.astype(np.float32), [(0, size - length) for length in table.shape])
