"""Everything that depends on how XLA compiles, or on JAX's private parts. docs/architecture.md lists the pieces.

Each name here stands for a plain operation, such as indexing or a loop, and differs from it only in speed. tests/xla
checks in the compiled code that each is still better than its plain form.

A *lane* is one element of the `vmap`s around a function, such as one ant of one run. A GPU runs all lanes in
*lockstep*, with each operation applied to all of them at once. A CPU runs one lane after another.
"""

# ruff: noqa: F401
from qap_jax.xla.control import iterate, when
from qap_jax.xla.forms import as_one_operation, cpu_or_gpu, is_lockstep, lockstep, map_lanes
from qap_jax.xla.fusion import cse_barrier
from qap_jax.xla.lanes import RARE_TASK_SHARE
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
from qap_jax.xla.pairs import current_cells, least_cell, least_pair
from qap_jax.xla.single_kernel import one_kernel, product
from qap_jax.xla.writes import choose, put_cells, put_rows, put_two
