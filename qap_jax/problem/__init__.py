"""The user's problem, and the forms that its matrices are kept in. Nothing here needs JAX."""

from qap_jax.problem.definition import Problem
from qap_jax.problem.identity import digest
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.forms import Hierarchy, Points
from qap_jax.problem.names import UNPLACED

__all__ = ["MAX_SIZE", "UNPLACED", "Hierarchy", "Points", "Problem", "digest"]
