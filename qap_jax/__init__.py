"""Solve Quadratic Assignment Problems with JAX.

Names are imported on first use, so that reading a file or printing help does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# The state of the source is noted before any more of it is loaded.
from qap_jax.system import forks
from qap_jax.system import loaded_source as loaded_source
from qap_jax.system.lazy import importer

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

_MODULES = {
    "api.sweep_results.table": ["Sweep"],
    "errors": ["InputError"],
    "io": ["best_known", "load"],
    "local_search": ["Annealing", "BestImprovement", "FirstImprovement", "ReactiveTabu", "RobustTabu"],
    "methods.ant_system": ["AntSystem"],
    "methods.genetic_hybrid": ["GeneticHybrid"],
    "methods.has_qap": ["HASQAP"],
    "methods.mmas": ["MMAS"],
    "methods.multiple_descent": ["MultipleDescent"],
    "methods.relaxation": ["Relaxation"],
    "methods.single_search": ["SingleSearch"],
    "methods.sparse_annealing": ["SparseAnnealing"],
    "api.search": ["search"],
    "problem": ["Problem"],
    "api.result": ["Result"],
    "api.solve": ["solve", "solve_many"],
    "api.streaming": ["solve_each"],
    "api.sweep": ["sweep"],
    "api.scipy_call": ["quadratic_assignment"],
}
_SUBMODULES = ("colony", "io", "kernels", "local_search", "measures", "methods", "parameters", "plots")
_imported = importer(__name__, _MODULES)
forks.watch()

__all__ = sorted(name for names in _MODULES.values() for name in names)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("qap-jax")
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    return _imported(name)


def __dir__() -> list[str]:
    return __all__
