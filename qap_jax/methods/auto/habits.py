"""What `auto` expects to pay before it has learnt anything, by the kind of problem.

A short search ends before the bandit has much to go by. The figures were tuned as docs/benchmarks.md says.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from qap_jax.kernels.instance import Instance
from qap_jax.local_search.soft_assignment import centred, open_part, product
from qap_jax.methods.auto.plans import odds
from qap_jax.xla import at

# A matrix of uniform random numbers has eigenvalues with a kurtosis of 2, and entries with one of 1.8. The first is
# much larger if a few directions hold the structure, and the second if a few entries do.
_MOST_RANDOM_KURTOSIS = 3.5
# From this size on, slow cooling beats tabu search on random matrices.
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


# Good assignments lie near each other, so many short searches from the best members pay.
_STRUCTURED = _habits(
    odds=odds(
        origin=[0.04, 0.02, 0.3, 0.25, 0.6, 2],
        cooling=[1, 0.3, 0.05],
        patience=[0.1, 1, 0.3, 0.02],
        tenure=[0.5, 0.7, 1],
        change=[0.5, 1, 0.3, 0.3, 1],
    ),
    founding_odds=10,
    greed=2,
    idle_ants=6,
    stamina=0.7,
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
KINDS = jax.tree.map(lambda *values: np.stack(values), _STRUCTURED, _SMALL_RANDOM, _LARGE_RANDOM)


def habits_for(instance: Instance) -> Habits:
    items, locations = open_part(instance)
    kurtosis = jnp.maximum(_kurtosis(instance.flow[0], items), _kurtosis(instance.distance[0], locations))
    kind = jnp.where(kurtosis > _MOST_RANDOM_KURTOSIS, 0, jnp.where(instance.size < _LARGE, 1, 2))
    return Habits(*(at(values, kind) for values in KINDS))


def _kurtosis(matrix: Array, rows: Array) -> Array:
    """That of the centred matrix's singular values or that of its entries, whichever is larger."""
    matrix = centred(matrix.astype(jnp.float32), rows, rows)
    matrix /= jnp.maximum(jnp.abs(matrix).max(), 1e-30)
    gram, squares, size = product(matrix, matrix.T).ravel(), jnp.square(matrix).ravel(), rows.sum()
    fourth_powers = jnp.maximum(size * product(gram, gram), size**2 * product(squares, squares))
    return fourth_powers / jnp.maximum(jnp.square(product(matrix.ravel(), matrix.ravel())), 1e-30)
