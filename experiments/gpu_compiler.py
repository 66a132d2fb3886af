"""Compile the driver's program for an A100 on a machine with no GPU, and read the result.

Needs the extra `gpu-compile`. Nothing here runs on a GPU: the speeds that it prints are estimates from byte counts.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
from jax.experimental import topologies

from experiments.hlo import Loop, Module
from qap_jax.run import hardware
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.loading import loaded
from qap_jax.run.engine.memory import fitted
from qap_jax.run.hardware import Processor
from qap_jax.run.planning.plan import MAIN, OPENING, make_batches
from qap_jax.run.planning.routing import routed
from qap_jax.run.planning.shape import Shape, shape_of
from qap_jax.run.program import programs
from qap_jax.run.program.compiling import Program
from qap_jax.run.request import Job, Request, SavedChoices
from qap_jax.xla import lockstep
from qap_jax.xla.loops import UNROLL

#: Of a walk over a pair table, whose steps are two moves each.
MOVES_IN_A_PASS = 2 * UNROLL

# The A100 with 40 GB, from NVIDIA's data sheet and the limits of compute capability 8.0.
_SPEC = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 1555000000000 l2_cache_size: 41943040 device_memory_size: 42949672960
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 8 }
}
platform_name: "CUDA"
device_description_str: "A100"
"""
# Tuning would have to run the kernels.
_OPTIONS: dict[str, Any] = {"xla_gpu_autotune_level": 0}
# JAX gives a process three quarters of a GPU's memory.
_MEMORY = 30 * 2**30


@cache
def a100() -> Processor:
    device = topologies.get_topology_desc("a100", "cuda", target_config=_SPEC, topology="1x1x1").devices[0]
    return Processor((device,), True, _MEMORY, hardware.CALLS_ON_A_GPU)


@contextmanager
def on_a_machine_with(gpu: Processor) -> Iterator[None]:
    """The driver plans and compiles as it would with this GPU beside the CPU."""

    def compiled(lowered: jax.stages.Lowered, device: Any) -> jax.stages.Compiled:
        return lowered.compile(None if device.platform == "cpu" else _OPTIONS)

    with (
        patch.object(hardware, "gpu", lambda: gpu),
        patch.object(programs, "compiled", compiled),
        patch.dict(programs._programs, clear=True),
        programs.settings(),
    ):
        yield


def compile_for_a100(function: Any, *args: Any) -> jax.stages.Compiled:
    sharding = jax.sharding.make_single_device_sharding(a100().devices[0])
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), args)
    with lockstep(True):
        return jax.jit(function).lower(*shapes).compile(_OPTIONS)


class Planned(NamedTuple):
    stage: Stage
    shape: Shape
    program: Program

    @property
    def searches(self) -> int:
        return self.shape.chunk * self.shape.form.group

    @property
    def module(self) -> Module:
        return Module(self.program.compiled.as_text() or "")


def planned(jobs: list[Job], runs: int = 1, stage_name: str = MAIN, chunk_size: int | None = None) -> Planned | None:
    """The program that an A100 gets for these jobs, or None if they go to its CPU. `auto`'s main one is its colony."""
    with on_a_machine_with(a100()):
        batch, *_ = make_batches(routed(jobs, SavedChoices()), Request(runs=runs))
        stage = batch.stages.get(stage_name) or batch.stages[OPENING]
        if not stage.processor.is_gpu:
            return None
        shape = fitted(stage, shape_of(stage, stage.size, chunk_size, stage.size))
        return Planned(stage, shape, loaded(stage, shape, stage.processor.devices[0]).program)


def move_loop(module: Module) -> Loop:
    """The local search's loop, each pass of which makes `MOVES_IN_A_PASS` moves."""
    (loop, *_) = sorted(module.loops_named("moves"), key=lambda loop: -module.bytes_moved(loop.body))
    return next(iter(module.loops(loop.body)), loop)


def lanes_in(module: Module, loop: Loop) -> int:
    """The searches that a loop of moves takes in lockstep, of which its largest array has a table each."""
    tables = [step.shape for kernel in module.kernels(loop.body) for step in module.steps_of(kernel)]
    return max(math.prod(shape[:-2]) for shape in tables if len(shape) > 2 and 2 * shape[-2] == shape[-1])


def reduced_precision_products(module: Module) -> list[str]:
    """The products of float32 matrices that a GPU may run in TF32. Those of bfloat16 ones are short on purpose."""
    short = set(re.findall(r"%(\S+) = bf16\[", module.text))
    products = re.findall(r"^.*= \(?f32\[.*(?: dot\(|__cublas).*$", module.text, re.MULTILINE)
    products = [line for line in products if re.findall(r"\(%([^,)]+)", line)[0] not in short]
    return [line for line in products if not re.search(r"highest,\s*highest", line.replace('"', ""), re.IGNORECASE)]


def host_calls(module: Module) -> list[str]:
    return re.findall(r'custom_call_target="[^"]*(?:callback|host)[^"]*"| (?:infeed|outfeed|send|recv)\(', module.text)


def loops_that_wait_each_move(module: Module) -> list[str]:
    """Innermost loops of unknown length, after each pass of which the host is asked, other than those made for that.

    A pass of a loop that the package names is a whole task: a block of moves, a gradient step, or a part of a `when`.
    """
    return [
        loop.body for loop in module.loops() if loop.trips is None and not loop.name and not module.loops(loop.body)
    ]
