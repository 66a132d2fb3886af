"""Local searches on the shared swap table. docs/new-local-search.md shows how to add one."""

from qap_jax.local_search.annealing import Annealing
from qap_jax.local_search.base import LocalSearch, Walk
from qap_jax.local_search.best_improvement import BestImprovement
from qap_jax.local_search.first_improvement import FirstImprovement
from qap_jax.local_search.reactive_tabu import ReactiveTabu
from qap_jax.local_search.robust_tabu import RobustTabu

__all__ = ["Annealing", "BestImprovement", "FirstImprovement", "LocalSearch", "ReactiveTabu", "RobustTabu", "Walk"]
