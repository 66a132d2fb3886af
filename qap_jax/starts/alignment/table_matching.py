"""Matching two dense tables: graduated assignment over all pairs, which begins from the nodes' signatures.

A soft match P is moved towards the match that its own gradient favours, as far as gains most. That is the method of
Frank and Wolfe, with Sinkhorn's balancing in place of an exact assignment. Each signature is weak evidence, but one
step adds up that of all nodes, so a noisy copy is found in a few steps however full its graph is. Pinned pairs are part
of P from the first step on.
"""

from collections.abc import Callable

import numpy as np

from qap_jax.problem import UNPLACED
from qap_jax.starts.alignment.signatures import Signatures, log_likelihood

# The inverse temperature rises from the first value to the last, against a gradient whose entries have a spread of 1.
_FIRST_BETA, _LAST_BETA = 2.0, 30.0
# The steps together may make about so many multiplications, which take a few seconds.
_MULTIPLICATIONS, _FEWEST_STEPS, _MOST_STEPS = 2 * 10**11, 8, 24
# The signatures' weight falls to nothing over this share of the steps.
_GUIDED_SHARE = 1 / 3
_SINKHORN_ROUNDS = 10
_SHORTEST_STEP = 0.05
# Smaller weights would make denormal products, which are slow.
_LOG_FLOOR = -25.0
_FORBIDDEN, _LARGEST_LINEAR = np.float32(-1e6), 1e12
# The match is found when this share of the items favour one location each, and the same as a step before.
_SETTLED_SHARE = 0.995

_MatrixPairs = list[tuple[np.ndarray, np.ndarray]]


def match_tables(
    layers: _MatrixPairs,
    linear: np.ndarray | None,
    allowed: np.ndarray | None,
    pins: np.ndarray,
    signatures: Signatures,
    expired: Callable[[], bool],
) -> np.ndarray:
    """A start p for maximising Σ linear[i, p[i]] + Σ flow[i, j] · similarity[p[i], p[j]] over all layers.

    Each layer is a flow and a similarity. `pins` has each item's pinned location, or -1.
    """
    from scipy.optimize import linear_sum_assignment

    item_count, location_count = map(len, layers[0])
    size = max(item_count, location_count)
    assignment = np.pad(pins, (0, size - len(pins)), constant_values=UNPLACED)
    pinned = np.flatnonzero(assignment != UNPLACED)
    items, locations = np.flatnonzero(assignment == UNPLACED), np.setdiff1d(np.arange(size), assignment)
    if len(items):
        free_pairs = np.ix_(items, locations)
        # Only the free items are matched. To them, the flows of the pinned items are a linear term.
        constant, terms = _gradient(layers, linear, size)
        constant = constant[free_pairs]
        for left, right in terms:
            constant += left[np.ix_(items, pinned)] @ right[np.ix_(assignment[pinned], locations)]
        terms = [(left[np.ix_(items, items)], right[np.ix_(locations, locations)]) for left, right in terms]
        barrier = np.float32(0) if allowed is None else _FORBIDDEN * _square(~allowed, size)[free_pairs]
        guidance = _square(_log_likelihoods(signatures), size)[free_pairs]
        soft_match = _annealed(constant, terms, guidance, barrier, expired)
        assignment[items] = locations[linear_sum_assignment(soft_match, maximize=True)[1]]
    return np.where(assignment < location_count, assignment, UNPLACED)[:item_count]


def _gradient(layers: _MatrixPairs, linear: np.ndarray | None, size: int) -> tuple[np.ndarray, _MatrixPairs]:
    """A constant and terms (left, right), such that the objective's gradient at P is constant + Σ left @ P @ right."""
    # Entries of at most 1 keep every product within float32.
    units = np.array([[float(np.abs(table).max()) or 1 for table in layer] for layer in layers])
    cost_unit = units.prod(axis=1).max()
    constant, terms = np.zeros((size, size), np.float32), []
    if linear is not None:
        constant += _square(np.clip(linear / cost_unit, -_LARGEST_LINEAR, _LARGEST_LINEAR), size)
    for (flow, similarity), unit in zip(layers, units[:, 1], strict=True):
        flow, similarity = _square(flow * (unit / cost_unit), size), _square(similarity / unit, size)
        constant += np.outer(flow.diagonal(), similarity.diagonal())
        np.fill_diagonal(flow, 0)
        np.fill_diagonal(similarity, 0)
        is_symmetric = np.array_equal(similarity, similarity.T)
        terms += [(flow + flow.T, similarity)] if is_symmetric else [(flow, similarity.T), (flow.T, similarity)]
    return constant, terms


def _annealed(
    constant: np.ndarray,
    terms: _MatrixPairs,
    guidance: np.ndarray,
    barrier: np.ndarray | np.float32,
    expired: Callable[[], bool],
) -> np.ndarray:
    """The last soft match. The `guidance` adds to the log-weights of the first steps, and the `barrier` to all."""

    def gradient_from(match: np.ndarray) -> np.ndarray:
        return np.sum([left @ match @ right for left, right in terms], axis=0)

    size = len(guidance)
    steps = int(np.clip(_MULTIPLICATIONS // (2 * size**3), _FEWEST_STEPS, _MOST_STEPS))
    soft_match, prices = _balanced(guidance + barrier, np.zeros(size, np.float32))
    gradient, favourites, last_scale = constant + gradient_from(soft_match), np.full(size, UNPLACED), 1.0
    for step, beta in enumerate(np.geomspace(_FIRST_BETA, _LAST_BETA, steps)):
        # What a whole row or column shares moves nothing, and must not count towards the gradient's spread.
        centred = gradient - gradient.mean(axis=0)
        centred -= centred.mean(axis=1, keepdims=True)
        scale = float(beta) / (float(centred.std()) + 1e-20)
        log_weights = scale * centred + max(1 - step / (_GUIDED_SHARE * steps), 0) * guidance
        log_weights += barrier
        goal, prices = _balanced(log_weights, prices * (scale / last_scale if step else 1))

        last_favourites, favourites, last_scale = favourites, goal.argmax(axis=1), scale
        if len(np.unique(favourites[favourites == last_favourites])) >= _SETTLED_SHARE * size or expired():
            return goal
        # The objective is a parabola along the way to the goal, so the best step's length has a closed form.
        direction = goal - soft_match
        gradient_change = gradient_from(direction)
        slope, curvature = float(np.vdot(centred, direction)), float(np.vdot(gradient_change, direction))
        length = 1 if curvature >= 0 else min(max(-slope / curvature, _SHORTEST_STEP), 1)
        soft_match += length * direction
        gradient += length * gradient_change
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


def _log_likelihoods(signatures: Signatures) -> np.ndarray:
    """How likely each item is to match each location, going by their signatures alone."""
    items, locations, _ = signatures
    misfits = np.square(items).sum(axis=1)[:, None] + np.square(locations).sum(axis=1) - 2 * items @ locations.T
    return log_likelihood(np.maximum(misfits, 0))


def _square(table: np.ndarray, size: int) -> np.ndarray:
    """The table as float32, with rows and columns of 0 for blank items and spare locations."""
    return np.pad(table.astype(np.float32), [(0, size - length) for length in table.shape])
