"""Options for the compiler, which JAX accepts only at the outermost `jit`."""

from typing import Any

import jax

#: Pass these as `compiler_options` to the outermost `jit` of a search on a CPU, to get the speed of `solve`.
CPU_COMPILER_OPTIONS: dict[str, Any] = {
    # XLA otherwise splits each long sum into windows, which it cannot fuse with the mask before them.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    # At level 3, LLVM unrolls a row of 32 entries before it would vectorize it, and leaves scalar code.
    "xla_backend_optimization_level": 2,
}
if jax.__version_info__ < (0, 11):
    # The older way of emitting a fusion compiles in two thirds of the time, and runs as fast. Later releases lack it.
    CPU_COMPILER_OPTIONS["xla_cpu_use_fusion_emitters"] = False
