"""Everything that leans on how XLA compiles, or on JAX's insides. docs/architecture.md lists the pieces.

Each name here means something plain, such as indexing or a loop, and differs from the plain form only in speed.
tests/xla checks in the compiled code that each still pays.
"""

from qap_jax.xla.forms import each, either, whole
from qap_jax.xla.lookup import at, take
from qap_jax.xla.loops import repeat
from qap_jax.xla.minima import INT_MAX, first_where, iota, least, least_where, ordered, rank, row_maxima
from qap_jax.xla.options import CPU_COMPILER_OPTIONS
from qap_jax.xla.packing import MOST_ITEMS, pack, unpack
from qap_jax.xla.pairs import later_than, least_pair
from qap_jax.xla.writes import choose, put_cells, put_rows, put_two

__all__ = [
    "CPU_COMPILER_OPTIONS",
    "INT_MAX",
    "MOST_ITEMS",
    "at",
    "choose",
    "each",
    "either",
    "first_where",
    "iota",
    "later_than",
    "least",
    "least_pair",
    "least_where",
    "ordered",
    "pack",
    "put_cells",
    "put_rows",
    "put_two",
    "rank",
    "repeat",
    "row_maxima",
    "take",
    "unpack",
    "whole",
]
