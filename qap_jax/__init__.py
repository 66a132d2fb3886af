"""Solve Quadratic Assignment Problems with JAX, on a CPU, a GPU or many of them.

A problem asks where to put each item so that the flows between the items, times the distances between their locations,
add up to the least. Laying out a factory, seating guests and matching two graphs are all problems of this kind.

Build a `Problem` from matrices, or `load` one from files, and give it to `solve`, which returns a `Result`.
`solve_many` and `solve_each` take many problems, `sweep` compares parameters, and `search` is a pure function for use
inside your own `jit`. A method is chosen by its name, or built from a class such as `MMAS`.

Names are imported on first use, so that reading a file or printing help does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# `forks` begins to watch for forks, and `loaded_source` notes the state of the source before more of it is loaded.
from qap_jax.system import forks, loaded_source  # noqa: F401
from qap_jax.system.lazy import declared_imports, importer

if TYPE_CHECKING:
    from qap_jax.api.result import Result as Result
    from qap_jax.api.scipy_call import quadratic_assignment as quadratic_assignment
    from qap_jax.api.search import search as search
    from qap_jax.api.solve import solve as solve
    from qap_jax.api.solve import solve_many as solve_many
    from qap_jax.api.streaming import solve_each as solve_each
    from qap_jax.api.sweep import sweep as sweep
    from qap_jax.api.sweep_results.table import Sweep as Sweep
    from qap_jax.errors import InputError as InputError
    from qap_jax.io import best_known as best_known
    from qap_jax.io import load as load
    from qap_jax.local_search import Annealing as Annealing
    from qap_jax.local_search import BestImprovement as BestImprovement
    from qap_jax.local_search import FirstImprovement as FirstImprovement
    from qap_jax.local_search import ReactiveTabu as ReactiveTabu
    from qap_jax.local_search import RobustTabu as RobustTabu
    from qap_jax.methods.ant_system import AntSystem as AntSystem
    from qap_jax.methods.genetic_hybrid import GeneticHybrid as GeneticHybrid
    from qap_jax.methods.has_qap import HASQAP as HASQAP
    from qap_jax.methods.mmas import MMAS as MMAS
    from qap_jax.methods.multiple_descent import MultipleDescent as MultipleDescent
    from qap_jax.methods.relaxation import Relaxation as Relaxation
    from qap_jax.methods.single_search import SingleSearch as SingleSearch
    from qap_jax.methods.sparse_annealing import SparseAnnealing as SparseAnnealing
    from qap_jax.problem import Problem as Problem

_SUBMODULES = ("colony", "io", "kernels", "local_search", "measures", "methods", "parameters", "plots")
_names_by_module = declared_imports(__name__)
_import_name = importer(__name__, _names_by_module)

__all__ = sorted(name for names in _names_by_module.values() for name in names)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("qap-jax")
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    return _import_name(name)


def __dir__() -> list[str]:
    return __all__
