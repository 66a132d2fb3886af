"""What JAX has to search on."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import jax

from qap_jax.errors import InputError
from qap_jax.io.notes import InputNote
from qap_jax.system import gpus
from qap_jax.system.cores import usable_cores

_FALLBACK_MEMORY = 4 * 2**30
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
# A second call at a time hides a GPU's wait for the host.
CALLS_ON_A_GPU = 2


class Processor(NamedTuple):
    """This process's CPU, or its GPUs. Any other accelerator counts as a GPU."""

    devices: tuple[Any, ...]
    is_gpu: bool
    #: Bytes that one device may use.
    memory: int
    #: The calls that its devices can take at a time.
    workers: int


class Machine(NamedTuple):
    """What a process may search on. It has at least one of the two."""

    gpu: Processor | None
    cpu: Processor | None

    @property
    def default(self) -> Processor:
        processor = self.gpu or self.cpu
        assert processor is not None
        return processor

    def without_devices(self) -> "Machine":
        """A description that can be sent to another process. Numbers stand for the devices."""
        return Machine(*(each and each._replace(devices=tuple(range(len(each.devices)))) for each in self))


def this_machine() -> Machine:
    return Machine(gpu(), cpu())


def cores() -> int:
    return usable_cores()


def default() -> Processor:
    return this_machine().default


def gpu() -> Processor | None:
    """None if JAX has none, or if the user has made the CPU its default device."""
    platform = _chosen_platform() or jax.default_backend()
    return None if platform == "cpu" else _processor(platform)


def cpu() -> Processor | None:
    """None if the user has asked for a GPU, by `jax.default_device` or by leaving the CPU out of JAX_PLATFORMS."""
    try:
        return _processor("cpu") if _chosen_platform() in (None, "cpu") else None
    except RuntimeError:
        return None


def on_cpu() -> bool:
    return gpu() is None


def _chosen_platform() -> str | None:
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device)


def _processor(platform: str) -> Processor:
    devices, memory = _devices_and_memory(platform)
    if platform == "cpu":
        return Processor(devices, False, memory, max(cores(), len(devices)))
    return Processor(devices, True, memory, CALLS_ON_A_GPU * len(devices))


@cache
def _devices_and_memory(platform: str) -> tuple[tuple[Any, ...], int]:
    devices = tuple(jax.local_devices(backend=platform))
    memory = min((device.memory_stats() or {}).get("bytes_limit", _FALLBACK_MEMORY) for device in devices)
    return devices, memory


@contextmanager
def _without_reserving_memory() -> Iterator[None]:
    """JAX would reserve three quarters of each GPU as it starts, and leave none to a second process."""
    if _PREALLOCATE in os.environ:
        yield
        return
    os.environ[_PREALLOCATE] = "false"
    try:
        yield
    finally:
        os.environ.pop(_PREALLOCATE, None)


def start() -> None:
    """Have JAX find its devices, unless it has."""
    try:
        with _without_reserving_memory():
            jax.local_devices()
    except (RuntimeError, AssertionError) as error:  # It asserts if it passes over every platform that was asked for.
        asked = jax.config.values["jax_platforms"]
        setting = f" with JAX_PLATFORMS={asked}" if asked else ""
        raise InputError(f"JAX cannot start{setting}: {str(error) or 'it found no such device'}") from None


def why_no_gpu() -> str | None:
    """None unless a GPU is there for this process, and JAX is on the CPU."""
    if not (on_cpu() and gpus.present() and gpus.visible()):
        return None
    return "JAX_PLATFORMS asks for the CPU" if _was_asked_for_the_cpu() else gpus.cure()


@cache
def note_unused_gpu() -> None:
    """Once in a process."""
    if not _was_asked_for_the_cpu() and (reason := why_no_gpu()):
        warnings.warn(f"this machine has a GPU, but JAX has fallen back to the CPU: {reason}", InputNote, stacklevel=1)


def _was_asked_for_the_cpu() -> bool:
    settings = jax.config.values
    return "cpu" in (
        (settings["jax_platforms"] or "").split(",")[0],
        settings.get("jax_platform_name"),
        _chosen_platform(),
    )
