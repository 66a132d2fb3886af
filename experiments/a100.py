"""Compile the driver's program for an A100 on a machine with no GPU, and read the result.

Needs the extra `gpu-compile`. Nothing here runs on a GPU: the speeds that it prints are estimates from byte counts.
"""

import re
from typing import Any, cast

import jax
from jax.experimental import topologies

import qap_jax as qap
from experiments import common
from experiments.hlo import Module
from qap_jax.methods import Method, get_method
from qap_jax.run.engine import programs
from qap_jax.run.engine.compiling import flat_block
from qap_jax.run.planning.plan import MAIN, make_batches
from qap_jax.run.planning.request import Job, Request
from qap_jax.xla.loops import BLOCK, UNROLL

BYTES_PER_SECOND = 1.555e12

# The A100 with 40 GB, from NVIDIA's data sheet and the limits of compute capability 8.0.
_SPEC = f"""
gpu_device_info {{
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: {int(BYTES_PER_SECOND)} l2_cache_size: 41943040 device_memory_size: 42949672960
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability {{ major: 8 }}
}}
platform_name: "CUDA"
device_description_str: "A100"
"""


def compile_for_a100(function: Any, *args: Any, donated: tuple[int, ...] = ()) -> jax.stages.Compiled:
    device = topologies.get_topology_desc("a100", "cuda", target_config=_SPEC, topology="1x1x1").devices[0]
    sharding = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), args)
    options: dict[str, Any] = {"xla_gpu_autotune_level": 0}
    return jax.jit(function, donate_argnums=donated).lower(*shapes).compile(options)


def compile_search(
    problem: qap.Problem, method: str | Method, runs: int, stage_name: str = MAIN
) -> jax.stages.Compiled:
    """The program that the driver would run on a GPU. Of `auto`'s two, the main one is its colony."""
    with programs.settings():
        (batch,) = make_batches([Job(problem, get_method(method))], Request(runs=runs), wide=False)
        stage = batch.stages[stage_name]
        width = getattr(stage.method, "width", 1)
        function, shapes, _ = flat_block(stage.example, runs, width)
        return compile_for_a100(function, *shapes, donated=(2,))


def move_loop(module: Module) -> str:
    """The body of the local search's block, which makes `UNROLL` moves. Of all blocks it moves the most bytes."""
    return max((loop.body for loop in module.loops() if loop.trips == BLOCK // UNROLL), key=module.bytes_moved)


def reduced_precision_products(module: Module) -> list[str]:
    """The products of float32 matrices that a GPU may run in TF32. Those of bfloat16 ones are short on purpose."""
    short = set(re.findall(r"%(\S+) = bf16\[", module.text))
    products = re.findall(r"^.*= \(?f32\[.*(?: dot\(|__cublas).*$", module.text, re.MULTILINE)
    products = [line for line in products if re.findall(r"\(%([^,)]+)", line)[0] not in short]
    return [line for line in products if not re.search(r"highest,\s*highest", line.replace('"', ""), re.IGNORECASE)]


def host_calls(module: Module) -> list[str]:
    return re.findall(r'custom_call_target="[^"]*(?:callback|host)[^"]*"| (?:infeed|outfeed|send|recv)\(', module.text)


def loops_that_wait_each_move(module: Module) -> list[str]:
    """Innermost loops whose trip count is unknown, so that the host is asked after every pass.

    The relaxation's steps are left out, since their matrix products outlast the wait.
    """
    innermost = [loop.body for loop in module.loops() if loop.trips is None and not module.loops(loop.body)]
    return [body for body in innermost if not any("= bf16[" in kernel.text for kernel in module.kernels(body))]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--instance", default="tai100a")
    parser.add_argument("--ants", type=int, default=256)
    parser.add_argument("--runs", type=int, default=8)
    args = parser.parse_args()
    searches = args.ants * args.runs
    table = []
    for name in ("mmas-tabu", "mmas-2opt"):
        compiled = compile_search(qap.load(args.instance), get_method(name).replace(ants=args.ants), args.runs)
        module, memory = Module(compiled.as_text() or ""), cast(Any, compiled.memory_analysis())
        body = move_loop(module)
        kernels, moved = len(module.kernels(body)) / UNROLL, module.bytes_moved(body) / UNROLL / searches
        figures = (
            f"{moved / 1e3:.0f}",
            f"{memory.temp_size_in_bytes / 1e6:.0f}",
            f"{BYTES_PER_SECOND / moved / 1e6:.1f}",
        )
        table.append([f"`{name}`", f"{kernels:g}", *figures])
    header = [
        "Method",
        "Kernels per move",
        "kB per move and search",
        "Scratch MB",
        "Estimate: million moves/s, at most",
    ]
    common.show(args.docs, "a100", header, table)


if __name__ == "__main__":
    main()
