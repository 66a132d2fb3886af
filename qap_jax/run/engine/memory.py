"""Fitting a stage's shape to a GPU's memory, by what the compiled program says that it needs."""

import math
from collections.abc import Hashable

import jax

from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.loading import loaded, program_key
from qap_jax.run.planning.shape import Shape, bytes_for_a_call, halved
from qap_jax.run.program.compiling import Program

# By the program that was planned, how often its shape had to be halved.
_halvings: dict[Hashable, int] = {}


def bytes_needed(program: Program) -> int:
    """By one call: its arguments, its results and its scratch."""
    needs = program.compiled.memory_analysis()
    results = needs.output_size_in_bytes - needs.alias_size_in_bytes
    return needs.argument_size_in_bytes + results + needs.temp_size_in_bytes


def fitted(stage: Stage, planned: Shape) -> Shape:
    """The plan goes by an estimate. If its program needs more than a call may have, a smaller one is compiled."""
    device = stage.processor.devices[0]
    while stage.processor.is_gpu:
        shape = as_far_as_known(stage, planned)
        excess = bytes_needed(loaded(stage, shape, device).program) / bytes_for_a_call(stage.processor)
        if excess <= 1 or halved(shape) == shape:
            return shape
        key = _key(stage, planned)
        _halvings[key] = _halvings.get(key, 0) + math.ceil(math.log2(excess))
    return planned


def as_far_as_known(stage: Stage, planned: Shape) -> Shape:
    """`fitted`, without compiling."""
    return halved(planned, _halvings.get(_key(stage, planned), 0))


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)


def _key(stage: Stage, planned: Shape) -> Hashable:
    return program_key(stage, planned, stage.processor.devices[0]), stage.processor.memory
