"""Fits a stage's shape to a GPU's memory, by what the compiled program says that it needs."""

import math
from collections import Counter
from collections.abc import Hashable

import jax

from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.loading import loaded, program_key
from qap_jax.run.planning.shape import Shape, bytes_for_a_call, halved
from qap_jax.run.program.compiling import Program

#: How often a shape had to be halved, by the program that was planned and the memory that it had.
_halvings: Counter[Hashable] = Counter()


def bytes_needed(program: Program) -> int:
    """Return the memory of one call, for its arguments, its results and its temporary arrays."""
    needs = program.compiled.memory_analysis()
    assert needs is not None
    results = needs.output_size_in_bytes - needs.alias_size_in_bytes
    return needs.argument_size_in_bytes + results + needs.temp_size_in_bytes


def fitted(stage: Stage, planned: Shape) -> Shape:
    """Return the `planned` shape, or a smaller one if its program turns out to need more than a call may have."""
    while stage.processor.is_gpu:
        shape = fitted_so_far(stage, planned)
        program = loaded(stage, shape, stage.processor.devices[0]).program
        excess = bytes_needed(program) / bytes_for_a_call(stage.processor)
        if excess <= 1 or halved(shape) == shape:
            return shape
        _halvings[program_key(stage, planned), stage.processor.memory] += math.ceil(math.log2(excess))
    return planned


def fitted_so_far(stage: Stage, planned: Shape) -> Shape:
    """Return what `fitted` has found out so far, without compiling anything."""
    return halved(planned, _halvings[program_key(stage, planned), stage.processor.memory])


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
