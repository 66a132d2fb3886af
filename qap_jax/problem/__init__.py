"""The user's problem, and the forms that its matrices are kept in. Nothing here needs JAX."""

from qap_jax.problem.definition import MAX_SIZE, UNPLACED, Problem

__all__ = ["MAX_SIZE", "UNPLACED", "Problem"]
