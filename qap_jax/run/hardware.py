"""Finds the CPU and the GPUs that JAX offers this process."""

import os
import warnings
from functools import cache
from typing import NamedTuple

import jax

from qap_jax.errors import InputError
from qap_jax.io.notes import InputNote
from qap_jax.system import gpus
from qap_jax.system.cores import usable_cores

#: A GPU takes two program calls at a time, so that it has work while one of them waits for the host.
CALLS_ON_A_GPU = 2

# A device that does not state its memory, as a CPU does not, is taken to have so many bytes.
_ASSUMED_MEMORY = 4 * 2**30
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


class Processor(NamedTuple):
    """This process's CPU, or its GPUs. Other accelerators count as GPUs."""

    devices: tuple[jax.Device, ...]
    is_gpu: bool
    #: The bytes that one device may use.
    memory: int
    #: How many program calls its devices can take at a time. Each is made by a worker thread.
    workers: int


class Machine(NamedTuple):
    """The processors that a process may search on. It has at least one of the two."""

    gpu: Processor | None
    cpu: Processor | None

    @property
    def default(self) -> Processor:
        processor = self.gpu or self.cpu
        assert processor is not None
        return processor

    def without_devices(self) -> "Machine":
        """Return a copy that can be sent to another process, in which numbers stand for the devices."""
        return Machine(*(each and each._replace(devices=tuple(range(len(each.devices)))) for each in self))


def start() -> None:
    """Have JAX find its devices. Call this before anything else uses a device; a second call changes nothing."""
    # JAX would reserve three quarters of each GPU as it starts, and leave none for a second process.
    is_users_choice = _PREALLOCATE in os.environ
    os.environ.setdefault(_PREALLOCATE, "false")
    try:
        jax.local_devices()
    except (RuntimeError, AssertionError) as error:  # JAX asserts if it finds none of the platforms that it was given.
        asked = jax.config.values["jax_platforms"]
        setting = f" with JAX_PLATFORMS={asked}" if asked else ""
        raise InputError(f"JAX cannot start{setting}: {str(error) or 'it found no such device'}") from None
    finally:
        if not is_users_choice:
            os.environ.pop(_PREALLOCATE, None)


def this_machine() -> Machine:
    return Machine(gpu(), cpu())


def default() -> Processor:
    return this_machine().default


def gpu() -> Processor | None:
    """Return the GPUs, or None if JAX has none or the user has made the CPU its default device."""
    platform = _chosen_platform() or jax.default_backend()
    if platform == "cpu":
        return None
    devices, memory = _devices_and_memory(platform)
    return Processor(devices, True, memory, CALLS_ON_A_GPU * len(devices))


def cpu() -> Processor | None:
    """Return the CPU, or None if the user has asked for a GPU with `jax.default_device` or JAX_PLATFORMS."""
    if _chosen_platform() not in (None, "cpu"):
        return None
    try:
        devices, memory = _devices_and_memory("cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out.
        return None
    return Processor(devices, False, memory, max(usable_cores(), len(devices)))


def on_cpu() -> bool:
    return gpu() is None


def why_no_gpu() -> str | None:
    """Say why JAX is on the CPU although this process has a GPU. Return None if that is not the case."""
    if not (on_cpu() and gpus.present() and gpus.visible()):
        return None
    return "JAX_PLATFORMS asks for the CPU" if _was_asked_for_the_cpu() else gpus.advice()


@cache
def note_unused_gpu() -> None:
    """Warn, once in a process, if JAX has fallen back to the CPU without being asked to."""
    if not _was_asked_for_the_cpu() and (reason := why_no_gpu()):
        warnings.warn(f"this machine has a GPU, but JAX has fallen back to the CPU: {reason}", InputNote, stacklevel=1)


def _chosen_platform() -> str | None:
    """Return the platform of the user's `jax.default_device`, which may be a device or a platform's name."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device)


def _was_asked_for_the_cpu() -> bool:
    first_platform = (jax.config.values["jax_platforms"] or "").split(",")[0]
    return "cpu" in (first_platform, jax.config.values.get("jax_platform_name"), _chosen_platform())


@cache
def _devices_and_memory(platform: str) -> tuple[tuple[jax.Device, ...], int]:
    devices = tuple(jax.local_devices(backend=platform))
    memory = min((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY) for device in devices)
    return devices, memory
