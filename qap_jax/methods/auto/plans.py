"""An ant's plan: the decisions in it, and the options of each."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.methods.auto.bandit import Bandit, new_bandit
from qap_jax.methods.auto.regions import SHAPES
from qap_jax.xla import iota

DECISIONS = 6
ORIGIN, COOLING, PATIENCE, TENURE, SHAPE, CHANGE = range(DECISIONS)
_ORIGINS = _MOST_OPTIONS = 6
RELAX, RANDOM, REHEAT, TRAILS, CROSS, MUTATE = range(_ORIGINS)

#: The fields of a `Cooling`, and its work in ants' budgets.
COOLINGS = np.array(
    [
        [0.55, 4.7, 0.72, 0.95, 6, 1.25],  # Brisk, from far apart, for structured problems.
        [0.05, 1.5, 0.15, 0.4, 0.3, 2.5],  # Gentle, for graphs with hubs.
        [0.87, 1.85, 0.75, 0.25, 0.5, 6],  # Slow, through the temperatures at which random matrices freeze.
    ],
    np.float32,
)
#: Moves without a new best that end a search, over n. At 0 the search is a plain descent.
PATIENCES = np.array([0, 0.45, 2, 18], np.float32)
SHORT_SEARCH = 1
TENURES = np.array([0.09, 0.21, 0.7], np.float32)
#: The share of items to disturb, and whether they follow a member of the elite (1) or move at random (0).
CHANGES = np.array([[0.5, 1], [0.2, 1], [0.08, 0], [0.2, 0], [0.4, 0]], np.float32)

Odds = Sequence[float]


def odds(*, origin: Odds, cooling: Odds, patience: Odds, tenure: Odds, change: Odds) -> np.ndarray:
    """A row for each decision, filled up with zeros."""
    rows = origin, cooling, patience, tenure, [1] * SHAPES, change
    return np.array([[*row, *[0] * (_MOST_OPTIONS - len(row))] for row in rows], np.float32)


def untaught_bandit() -> Bandit:
    return new_bandit(DECISIONS, _MOST_OPTIONS)


def for_founders(odds: Array, relaxation_odds: Array) -> Array:
    """The odds for an ant that founds the elite, and so cannot start from its members."""
    decision, option = iota(DECISIONS)[:, None], iota(_MOST_OPTIONS)[None, :]
    origins = jnp.where(option == RELAX, relaxation_odds, (option == RANDOM).astype(jnp.float32))
    return jnp.where(decision == ORIGIN, origins, odds)


def opening_plan(plan: Array, index: Array) -> Array:
    """A run's first ants make short searches: one from the first assignment, and one after each cooling."""
    decision = iota(DECISIONS)
    origin, cooling = jnp.where(index == 0, RANDOM, RELAX), jnp.maximum(index - 1, 0)
    scripted = jnp.where(decision == ORIGIN, origin, jnp.where(decision == COOLING, cooling, SHORT_SEARCH))
    return jnp.where((index <= len(COOLINGS)) & (decision <= PATIENCE), scripted, plan)


def as_followed(plan: Array, searches: Array) -> Array:
    """`plan` with -1 for each decision that played no part, and so deserves no credit."""
    decision = iota(DECISIONS)
    unused = ((decision == COOLING) & (plan[ORIGIN] != RELAX)) | ((decision == CHANGE) & (searches < 2))
    return jnp.where(unused, -1, plan)
