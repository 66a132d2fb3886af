"""Methods: small compositions of the kernels, the local searches and the colony. docs/new-methods.md adds one.

Read the files in this order:

1. base.py has `Method`, which makes one run by `init` and `step`, and tells the driver what it needs and costs.
2. colony.py has `Colony`, a method whose step is a number of independent ants. All but `SingleSearch` are colonies.
3. mmas.py, ant_system.py, has_qap.py, genetic_hybrid.py, multiple_descent.py, single_search.py and relaxation.py have
   one published method each.
4. auto/ is the default method. sparse_annealing.py, large_relaxation.py and few_moves.py stand in for it on sparse
   problems, on very large dense ones, and under `max_moves`.
5. names.py gives the method for each name that a user may type.
"""

from qap_jax.methods.base import Method, State
from qap_jax.methods.colony import Colony
from qap_jax.methods.names import get_method

__all__ = ["Colony", "Method", "State", "get_method"]
