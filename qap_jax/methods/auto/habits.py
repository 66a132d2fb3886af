"""What `auto` expects to pay before it has learnt anything, by the kind of problem.

A short search ends before the bandit has much to go by. `python -m experiments.tune_colony` searches the figures.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search.soft_assignment import centred, open_part, product
from qap_jax.methods.auto.plans import odds
from qap_jax.xla import at

# A matrix of uniform random numbers has entries with a kurtosis of 1.8, and singular values with one of 2. The first is
# much larger if a few entries dominate, and the second if a few directions hold the structure, as on a grid.
_DOMINATED_KURTOSIS, _GRID_KURTOSIS = 4.5, 3.5
# From this size on, the relaxation finds better starts than a tabu search does in the same time.
_LARGE = 66


class Habits(NamedTuple):
    #: For each option of each decision, how often it is chosen if all pay alike.
    odds: Float[Array, "decisions options"]
    #: The odds of a relaxation against a random start, for an ant that founds the elite.
    founding_odds: Float[Array, ""]
    #: Parents are picked at a uniform share of the way from the best member to the worst, raised to this power.
    greed: Float[Array, ""]
    #: The elite starts again when its better half has not changed for this many ants per member.
    idle_ants: Float[Array, ""]
    #: The work of an ant's searches, in budgets.
    stamina: Float[Array, ""]


def _habits(**values: Any) -> Habits:
    return jax.tree.map(np.float32, Habits(**values))


# The best assignments lie in a few far-apart groups, so the elite must stay varied.
_GRID = _habits(
    odds=odds(
        origin=[0.03, 0.04, 0.15, 0.12, 1, 0.4],
        cooling=[1, 0.2, 0.02],
        patience=[0.02, 1, 0.3, 0.02],
        tenure=[0.1, 1, 0.1],
        change=[0.05, 0.15, 0.2, 0.2, 1],
    ),
    founding_odds=3,
    greed=1.3,
    idle_ants=3,
    stamina=0.7,
)
# A few heavy flows make deep local optima, so large changes with short searches between them pay.
_SMALL_DOMINATED = _habits(
    odds=odds(
        origin=[0.02, 0.05, 1, 0.05, 0.5, 1],
        cooling=[1, 0.3, 0.05],
        patience=[0.08, 0.8, 1, 0.05],
        tenure=[0.05, 1, 0.7],
        change=[0.1, 0.05, 0.05, 0.2, 1],
    ),
    founding_odds=0.3,
    greed=1.7,
    idle_ants=3,
    stamina=0.5,
)
_LARGE_DOMINATED = _habits(
    odds=odds(
        origin=[0.05, 0.02, 0.5, 0.08, 0.7, 2],
        cooling=[1, 0.3, 0.05],
        patience=[0.1, 1, 0.3, 0.02],
        tenure=[0.15, 1, 0.25],
        change=[0.15, 0.5, 0.15, 1, 0.5],
    ),
    founding_odds=2,
    greed=2.4,
    idle_ants=6,
    stamina=0.4,
)
# Good assignments have little in common. Long searches find them in a small problem, and slow cooling in a large one.
_SMALL_RANDOM = _habits(
    odds=odds(
        origin=[0.02, 0.02, 0.02, 0.02, 1, 0.5],
        cooling=[0.5, 0.2, 1],
        patience=[0.02, 0.05, 0.2, 1],
        tenure=[0.4, 1, 0.05],
        change=[0.2, 0.4, 1, 0.6, 0.6],
    ),
    founding_odds=1,
    greed=1.8,
    idle_ants=6,
    stamina=2.5,
)
_LARGE_RANDOM = _habits(
    odds=odds(
        origin=[0.1, 0.01, 1, 0.01, 0.3, 0.6],
        cooling=[0.1, 0.05, 1],
        patience=[0.02, 0.05, 0.7, 1],
        tenure=[1, 0.3, 0.03],
        change=[0.5, 0.5, 0.5, 1, 1],
    ),
    founding_odds=30,
    greed=1.7,
    idle_ants=5,
    stamina=1.5,
)
_BY_KIND = _GRID, _SMALL_DOMINATED, _LARGE_DOMINATED, _SMALL_RANDOM, _LARGE_RANDOM
KINDS = jax.tree.map(lambda *values: np.stack(values), *_BY_KIND)
GRID, SMALL_DOMINATED, LARGE_DOMINATED, SMALL_RANDOM, LARGE_RANDOM = range(len(_BY_KIND))


def habits_for(instance: Instance) -> Habits:
    kind = kind_of(instance)
    return Habits(*(at(values, kind) for values in KINDS))


def kind_of(instance: Instance) -> Array:
    items, locations = open_part(instance)
    of_entries, of_spectrum = jax.tree.map(
        jnp.maximum, _kurtoses(instance.flow[0], items), _kurtoses(instance.distance[0], locations)
    )
    is_large = instance.size >= _LARGE
    has_directions = of_spectrum > _GRID_KURTOSIS
    # A few heavy entries in random places give the relaxation nothing to follow, however large the problem.
    dominated = jnp.where(is_large, jnp.where(has_directions, LARGE_DOMINATED, SMALL_RANDOM), SMALL_DOMINATED)
    even = jnp.where(has_directions, GRID, jnp.where(is_large, LARGE_RANDOM, SMALL_RANDOM))
    return jnp.where(of_entries > _DOMINATED_KURTOSIS, dominated, even)


def _kurtoses(matrix: Array, rows: Array) -> tuple[Array, Array]:
    """Those of the centred matrix's entries, and of its singular values."""
    matrix = centred(matrix.astype(jnp.float32), rows, rows)
    matrix /= jnp.maximum(jnp.abs(matrix).max(), 1e-30)
    gram, squares, size = product(matrix, matrix.T).ravel(), jnp.square(matrix).ravel(), rows.sum()
    squared_energy = jnp.maximum(jnp.square(product(matrix.ravel(), matrix.ravel())), 1e-30)
    return size**2 * product(squares, squares) / squared_energy, size * product(gram, gram) / squared_energy
