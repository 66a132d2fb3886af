"""Getting a stage's program for a device: from this process, from a like device, from disk, or from the compiler."""

from collections.abc import Hashable
from typing import Any

from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.calls import Scratch
from qap_jax.run.planning.shape import Shape
from qap_jax.run.program import programs
from qap_jax.run.program.compiling import Program, compile_block
from qap_jax.run.storage import program_files
from qap_jax.xla.executables import copied_to


def loaded(stage: Stage, shape: Shape, device: Any) -> Scratch:
    """The program, with the arrays that its calls borrow."""
    key, first = program_key(stage, shape, device), stage.processor.devices[0]

    def build() -> Program:
        if device is not first and device.device_kind == first.device_kind:
            program = loaded(stage, shape, first).program
            if (copy := copied_to(program.compiled, device)) is not None:
                return program._replace(compiled=copy)
        return compile_block(stage.example, shape.form, device)

    with programs.settings():
        return programs.cached(key, lambda: Scratch(program_files.kept(key, stage.method, device, build), device))


def is_loaded(stage: Stage, shape: Shape) -> bool:
    """Whether this process has the program for each device."""
    devices = stage.processor.devices[: shape.devices]
    return all(programs.is_cached(program_key(stage, shape, device)) for device in devices)


def is_compiled(stage: Stage, shape: Shape) -> bool:
    """Whether the program is in this process, or on disk."""
    device = stage.processor.devices[0]
    key = program_key(stage, shape, device)
    return programs.is_cached(key) or program_files.is_kept(key, stage.method, device)


def program_key(stage: Stage, shape: Shape, device: Any) -> Hashable:
    return stage.signature, shape.form, device
