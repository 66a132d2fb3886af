"""The colony's strategy priors: what it expects to pay on each kind of problem, before it has learnt anything.

They matter because a short search ends before the bandit has much to go by. `python -m experiments.tune_colony` found
these values.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from qap_jax.kernels.dense.instance import Instance
from qap_jax.local_search.soft_assignment import open_part
from qap_jax.methods.auto.kurtosis import DOMINATED_KURTOSIS, PLANE_KURTOSIS, traced_kurtoses
from qap_jax.methods.auto.plans import odds
from qap_jax.xla import at

# From this size on, the relaxation finds better starts than a tabu search does in the same time.
_LARGE = 66


class StrategyPriors(NamedTuple):
    #: For each option of each decision, how often it is chosen if all pay alike.
    odds: Float[Array, "decisions options"]
    #: The odds of a relaxation against a random start, while the elite is being filled.
    relaxation_odds: Float[Array, ""]
    #: Parents are picked at a uniform share of the way from the best member to the worst, raised to this power.
    greed: Float[Array, ""]
    #: The elite starts again when its better half has not changed for this many ants per member.
    idle_ants: Float[Array, ""]
    #: An ant's searches get this many times the work that `effort` stands for.
    budget_factor: Float[Array, ""]


def _priors(**values: ArrayLike) -> StrategyPriors:
    return StrategyPriors._make(np.asarray(values[name], np.float32) for name in StrategyPriors._fields)


# The best assignments lie in a few far-apart groups, so the elite must stay varied.
_GRID = _priors(
    odds=odds(
        origin=[0.03, 0.04, 0.15, 0.12, 1, 0.4],
        cooling=[1, 0.2, 0.02],
        patience=[0.02, 1, 0.3, 0.02],
        tenure=[0.1, 1, 0.1],
        change=[0.05, 0.15, 0.2, 0.2, 1],
    ),
    relaxation_odds=3,
    greed=1.3,
    idle_ants=3,
    budget_factor=0.7,
)
# A few heavy flows make deep local optima, so large changes with short searches between them pay.
_SMALL_DOMINATED = _priors(
    odds=odds(
        origin=[0.02, 0.05, 1, 0.05, 0.5, 1],
        cooling=[1, 0.3, 0.05],
        patience=[0.08, 0.8, 1, 0.05],
        tenure=[0.05, 1, 0.7],
        change=[0.1, 0.05, 0.05, 0.2, 1],
    ),
    relaxation_odds=0.3,
    greed=1.7,
    idle_ants=3,
    budget_factor=0.5,
)
_LARGE_DOMINATED = _priors(
    odds=odds(
        origin=[0.05, 0.02, 0.5, 0.08, 0.7, 2],
        cooling=[1, 0.3, 0.05],
        patience=[0.1, 1, 0.3, 0.02],
        tenure=[0.15, 1, 0.25],
        change=[0.15, 0.5, 0.15, 1, 0.5],
    ),
    relaxation_odds=2,
    greed=2.4,
    idle_ants=6,
    budget_factor=0.4,
)
# Good assignments have little in common. Long searches find them in a small problem, and slow cooling in a large one.
_SMALL_RANDOM = _priors(
    odds=odds(
        origin=[0.02, 0.02, 0.02, 0.02, 1, 0.5],
        cooling=[0.5, 0.2, 1],
        patience=[0.02, 0.05, 0.2, 1],
        tenure=[0.4, 1, 0.05],
        change=[0.2, 0.4, 1, 0.6, 0.6],
    ),
    relaxation_odds=1,
    greed=1.8,
    idle_ants=6,
    budget_factor=2.5,
)
_LARGE_RANDOM = _priors(
    odds=odds(
        origin=[0.1, 0.01, 1, 0.01, 0.3, 0.6],
        cooling=[0.1, 0.05, 1],
        patience=[0.02, 0.05, 0.7, 1],
        tenure=[1, 0.3, 0.03],
        change=[0.5, 0.5, 0.5, 1, 1],
    ),
    relaxation_odds=30,
    greed=1.7,
    idle_ants=5,
    budget_factor=1.5,
)
_BY_KIND = _GRID, _SMALL_DOMINATED, _LARGE_DOMINATED, _SMALL_RANDOM, _LARGE_RANDOM
#: The priors of all kinds, stacked, and each kind's row.
KINDS = jax.tree.map(lambda *values: np.stack(values), *_BY_KIND)
GRID, SMALL_DOMINATED, LARGE_DOMINATED, SMALL_RANDOM, LARGE_RANDOM = range(len(_BY_KIND))


def priors_for(instance: Instance) -> StrategyPriors:
    kind = kind_of(instance)
    return StrategyPriors(*(at(values, kind) for values in KINDS))


def kind_of(instance: Instance) -> Array:
    """Return the problem's row in `KINDS`. The user may have given the two matrices either way round."""
    items, locations = open_part(instance)
    of_entries, of_spectrum = jax.tree.map(
        jnp.maximum, traced_kurtoses(instance.flow[0], items), traced_kurtoses(instance.distance[0], locations)
    )
    is_large = instance.size >= _LARGE
    has_plane = of_spectrum > PLANE_KURTOSIS
    # A few heavy entries in random places give the relaxation nothing to follow, however large the problem.
    dominated = jnp.where(is_large, jnp.where(has_plane, LARGE_DOMINATED, SMALL_RANDOM), SMALL_DOMINATED)
    even = jnp.where(has_plane, GRID, jnp.where(is_large, LARGE_RANDOM, SMALL_RANDOM))
    return jnp.where(of_entries > DOMINATED_KURTOSIS, dominated, even)
