"""A problem's device forms, their costs, and the changes in cost of their moves. See docs/building-blocks.md."""

from qap_jax.kernels import draws
from qap_jax.kernels.dense.encoding import Encoding, encode
from qap_jax.kernels.dense.instance import Instance, Solution, cost, random_assignment
from qap_jax.kernels.dense.table import SwapTable, all_deltas, best_swap, deltas_of, swap, swap_table
from qap_jax.xla import CPU_COMPILER_OPTIONS

__all__ = [
    "CPU_COMPILER_OPTIONS",
    "Encoding",
    "Instance",
    "Solution",
    "SwapTable",
    "all_deltas",
    "best_swap",
    "cost",
    "deltas_of",
    "draws",
    "encode",
    "random_assignment",
    "swap",
    "swap_table",
]
