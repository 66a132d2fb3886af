"""Finds a stage's program for a device: in this process, on disk, on a device of the same kind, or by compiling it."""

from collections.abc import Hashable

import jax

from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.calls import LoadedProgram
from qap_jax.run.planning.shape import Shape
from qap_jax.run.program import programs
from qap_jax.run.program.compiling import Program, compile_block
from qap_jax.run.storage import program_files
from qap_jax.xla.executables import copied_to


def program_key(stage: Stage, shape: Shape, device: jax.Device | None = None) -> Hashable:
    """Return all that a program depends on. The device is the stage's first, unless another is given."""
    return stage.signature, shape.form, device or stage.processor.devices[0]


def loaded(stage: Stage, shape: Shape, device: jax.Device) -> LoadedProgram:
    """Return the program, which may mean waiting for the compiler."""
    key, first = program_key(stage, shape, device), stage.processor.devices[0]

    def build() -> Program:
        if device is not first and device.device_kind == first.device_kind:
            program = loaded(stage, shape, first).program
            if (copy := copied_to(program.compiled, device)) is not None:
                return program._replace(compiled=copy)
        return compile_block(stage.example, shape.form, device)

    with programs.settings():
        return programs.cached(key, lambda: LoadedProgram(program_files.kept(key, stage.method, device, build), device))


def is_loaded(stage: Stage, shape: Shape) -> bool:
    """Whether this process has the program for every device that it needs, so that using it takes no time."""
    devices = stage.processor.devices[: shape.devices]
    return all(programs.is_cached(program_key(stage, shape, device)) for device in devices)


def is_compiled(stage: Stage, shape: Shape) -> bool:
    """Whether the program is in this process or on disk, so that it is ready soon."""
    key = program_key(stage, shape)
    return programs.is_cached(key) or program_files.is_kept(key, stage.method, stage.processor.devices[0])
