"""The methods by name."""

from qap_jax.errors import InputError
from qap_jax.local_search import Annealing, BestImprovement, FirstImprovement, LocalSearch, ReactiveTabu, RobustTabu
from qap_jax.methods.ant_system import AntSystem
from qap_jax.methods.auto import Auto
from qap_jax.methods.base import Method
from qap_jax.methods.genetic_hybrid import GeneticHybrid
from qap_jax.methods.has_qap import HASQAP
from qap_jax.methods.mmas import MMAS
from qap_jax.methods.multiple_descent import MultipleDescent
from qap_jax.methods.relaxation import Relaxation
from qap_jax.methods.single_search import SingleSearch
from qap_jax.methods.sparse_annealing import SparseAnnealing

METHODS: dict[str, Method] = {
    "auto": Auto(),
    "mmas-tabu": MMAS(ants=5),
    "mmas-2opt": MMAS(ants=5, local_search=BestImprovement()),
    "mmas-2opt-first": MMAS(ants=5, local_search=FirstImprovement()),
    "rots": SingleSearch(),
    "rts": SingleSearch(local_search=ReactiveTabu(steps=None)),
    "md-2opt": MultipleDescent(ants=5),
    "md-tabu": MultipleDescent(ants=5, local_search=RobustTabu()),
    "ant-system": AntSystem(ants=10),
    "has-qap": HASQAP(ants=10),
    "genetic-hybrid": GeneticHybrid(ants=2),
    "annealing": MultipleDescent(ants=1, local_search=Annealing()),
    "relaxation": Relaxation(),
    "sparse-annealing": SparseAnnealing(),
}


def get_method(method: str | Method) -> Method:
    """Look up a method.

    Args:
        method: A name such as "mmas-tabu", or a method object.

    Returns:
        The method of that name, or the object itself.

    Raises:
        InputError: If there is no such method. The message lists the names.
    """
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    if isinstance(method, LocalSearch):
        raise InputError(
            f"{type(method).__name__} is a local search, and no whole method; "
            "use it as in MMAS(local_search=...), or alone as in MultipleDescent(ants=1, local_search=...)"
        )
    raise InputError(f"unknown method {method!r}; give a method object such as MMAS(), or one of: {', '.join(METHODS)}")
