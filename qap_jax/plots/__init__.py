"""Pictures of results. Each function returns a matplotlib `Figure`, and matplotlib comes with the extra `plot`."""

from qap_jax.plots.costs import convergence, landscape
from qap_jax.plots.curves import gap_against_work, run_lengths
from qap_jax.plots.floor_plan import layout
from qap_jax.plots.parameter_map import heat_map

__all__ = ["convergence", "gap_against_work", "heat_map", "landscape", "layout", "run_lengths"]
