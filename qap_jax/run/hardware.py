"""What JAX has to search on."""

import warnings
from functools import cache

import jax

from qap_jax.errors import InputError
from qap_jax.io.notes import InputNote
from qap_jax.machine import gpus
from qap_jax.machine.cores import usable_cores

_FALLBACK_MEMORY = 4 * 2**30


def cores() -> int:
    return usable_cores()


def on_cpu() -> bool:
    return jax.local_devices()[0].platform == "cpu"


def device_memory() -> int:
    """Bytes that one device may use."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _FALLBACK_MEMORY)


def start() -> None:
    """Have JAX find its devices."""
    try:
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
    return "cpu" in ((settings["jax_platforms"] or "").split(",")[0], settings.get("jax_platform_name"))
