"""Everything that leans on how XLA compiles, or on JAX's insides. docs/architecture.md lists the pieces.

Each name here means something plain, such as indexing or a loop, and differs from the plain form only in speed.
tests/xla checks in the compiled code that each still pays.
"""

from qap_jax.xla.control import iterate, when
from qap_jax.xla.forms import each, either, is_lockstep, lockstep, whole
from qap_jax.xla.fusion import apart
from qap_jax.xla.lanes import FEW
from qap_jax.xla.lookup import at, rotations, take
from qap_jax.xla.loops import repeat, restored_unless
from qap_jax.xla.minima import (
    INT_MAX,
    MOST_ITEMS,
    first_where,
    iota,
    least,
    least_where,
    ordered,
    pack,
    rank,
    row_maxima,
    unpack,
)
from qap_jax.xla.options import CPU_COMPILER_OPTIONS
from qap_jax.xla.pairs import later_than, least_cell, least_pair
from qap_jax.xla.single_kernel import one_kernel, product
from qap_jax.xla.writes import choose, put_cells, put_rows, put_two

__all__ = [
    "CPU_COMPILER_OPTIONS",
    "FEW",
    "INT_MAX",
    "MOST_ITEMS",
    "apart",
    "at",
    "choose",
    "each",
    "either",
    "first_where",
    "iota",
    "is_lockstep",
    "iterate",
    "later_than",
    "least",
    "least_cell",
    "least_pair",
    "least_where",
    "lockstep",
    "one_kernel",
    "ordered",
    "pack",
    "product",
    "put_cells",
    "put_rows",
    "put_two",
    "rank",
    "repeat",
    "restored_unless",
    "rotations",
    "row_maxima",
    "take",
    "unpack",
    "when",
    "whole",
]
