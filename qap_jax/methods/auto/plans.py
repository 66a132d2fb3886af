"""An ant's plan, which is one option for each of six decisions.

| Decision | What it decides | Its options |
|---|---|---|
| `ORIGIN` | Where the first search starts | `RELAX` to `MUTATE` |
| `COOLING` | How a relaxation cools | `COOLINGS` |
| `PATIENCE` | When a search gives up | `PATIENCES` |
| `TENURE` | How long a move stays tabu | `TENURES` |
| `SHAPE` | Which items are perturbed together | Those of perturbation.py |
| `CHANGE` | How many items move between two searches, and where | `CHANGES` |
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from qap_jax.methods.auto.perturbation import SHAPES
from qap_jax.xla import iota

DECISIONS = 6
ORIGIN, COOLING, PATIENCE, TENURE, SHAPE, CHANGE = range(DECISIONS)
MOST_OPTIONS = 6
#: An ant starts from a relaxation, at random, from a short relaxation between two members of the elite, from the
#: elite's trails, from a crossing of two members, or from a mutation of one.
RELAX, RANDOM, REHEAT, TRAILS, CROSS, MUTATE = range(MOST_OPTIONS)

#: Each row has the five numbers that set a relaxation's cooling, and then its work as a multiple of an ant's budget.
COOLINGS = np.array(
    [
        [0.55, 4.7, 0.72, 0.95, 6, 1.25],  # Brisk, from far apart, for structured problems.
        [0.05, 1.5, 0.15, 0.4, 0.3, 2.5],  # Gentle, for graphs with hubs.
        [0.87, 1.85, 0.75, 0.25, 0.5, 6],  # Slow, through the temperatures at which random matrices freeze.
    ],
    np.float32,
)
#: A search ends after so many times n moves without a new best. At 0 the search is a plain descent.
PATIENCES = np.array([0, 0.45, 2, 18], np.float32)
SHORT_SEARCH = 1
#: The mean tabu tenure, as a share of n.
TENURES = np.array([0.09, 0.21, 0.7], np.float32)
#: The share of items to perturb, and whether they follow a member of the elite (1) or move at random (0).
CHANGES = np.array([[0.5, 1], [0.2, 1], [0.08, 0], [0.2, 0], [0.4, 0]], np.float32)

Odds = Sequence[float]


def odds(*, origin: Odds, cooling: Odds, patience: Odds, tenure: Odds, change: Odds) -> np.ndarray:
    """Return a table of odds with a row for each decision. A row with few options is filled up with zeros."""
    rows = origin, cooling, patience, tenure, [1] * SHAPES, change
    return np.array([[*row, *[0] * (MOST_OPTIONS - len(row))] for row in rows], np.float32)


def without_members(odds: Array, relaxation_odds: Array) -> Array:
    """Return the odds for an ant that cannot start from the elite's members, because there are too few."""
    decision, option = iota(DECISIONS)[:, None], iota(MOST_OPTIONS)[None, :]
    origins = jnp.where(option == RELAX, relaxation_odds, (option == RANDOM).astype(jnp.float32))
    return jnp.where(decision == ORIGIN, origins, odds)


def first_plan(plan: Array, index: Array) -> Array:
    """Return an ant's plan in the colony's first iteration.

    The first few ants make short searches: one from the best assignment so far, which is the opening's if there was
    one, and one after each kind of cooling. The former has no origin of its own, and counts as a random start.
    """
    decision = iota(DECISIONS)
    origin, cooling = jnp.where(index == 0, RANDOM, RELAX), jnp.maximum(index - 1, 0)
    scripted = jnp.where(decision == ORIGIN, origin, jnp.where(decision == COOLING, cooling, SHORT_SEARCH))
    return jnp.where((index <= len(COOLINGS)) & (decision <= PATIENCE), scripted, plan)


def as_followed(plan: Array, searches: Array) -> Array:
    """Return `plan` with -1 for each decision that played no part, and so deserves no credit."""
    decision = iota(DECISIONS)
    unused = ((decision == COOLING) & (plan[ORIGIN] != RELAX)) | ((decision == CHANGE) & (searches < 2))
    return jnp.where(unused, -1, plan)
