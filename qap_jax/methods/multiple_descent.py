"""Multiple descent: the baseline of the paper's section 4.3."""

from jax import Array

from qap_jax.colony.construction import assignment_without_trails
from qap_jax.kernels.dense.instance import Instance, Solution
from qap_jax.local_search.base import LocalSearch
from qap_jax.local_search.best_improvement import BestImprovement
from qap_jax.methods.base import State
from qap_jax.methods.colony import Colony
from qap_jax.parameters import DefaultWidth, static


class MultipleDescent(Colony[tuple[()], Array, Solution]):
    """Search from random assignments, again and again.

    Args:
        ants: Searches in each iteration. Left alone, it is 5 on a CPU and enough to fill a GPU.
        local_search: The search.
    """

    ants: int = static(DefaultWidth(5), 1)
    local_search: LocalSearch = BestImprovement()

    def propose(self, instance: Instance, state: State, index: Array, key: Array) -> Array:
        return assignment_without_trails(instance, key)
