"""Measures of a problem: the dominance of its matrices, a bound on its cost, and the shape of its landscape."""

from qap_jax.analysis.autocorrelation import autocorrelation
from qap_jax.analysis.fitness_distance import Landscape, fitness_distance
from qap_jax.analysis.measures import dominance, lower_bound

__all__ = ["Landscape", "autocorrelation", "dominance", "fitness_distance", "lower_bound"]
