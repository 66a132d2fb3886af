"""`qap-jax doctor`."""

import itertools
import math
import os
import platform
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from qap_jax import io
from qap_jax.cli.options import switch
from qap_jax.cli.output import terminal
from qap_jax.cli.process import shutdown
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.errors import InputError
from qap_jax.system import cores, gpus

if TYPE_CHECKING:
    from qap_jax.cli.commands.benchmark import OnDevice

_PACKAGES = ("qap-jax", "jax", "jaxlib", "numpy", "scipy", "optax")
_TEST_SIZE, _TEST_ITERATIONS = 6, 3


def doctor(
    benchmark: Annotated[bool, switch("--benchmark", "Also compare the GPU's answers and speed to the CPU's.")] = False,
) -> None:
    """Check that the installation works.

    This shows the versions, the devices, the cores and the cache, and solves one tiny problem.
    """
    from importlib.metadata import version

    from qap_jax.run import hardware

    facts: dict[str, object] = {"python": f"{platform.python_version()} on {platform.system()} {platform.machine()}"}
    facts |= {name: version(name) for name in _PACKAGES} | {"cores": _describe_cores()}
    try:
        hardware.start()
    except InputError as error:
        terminal.facts(facts | {"devices": error, "gpu": gpus.advice() if gpus.present() else None})
        raise typer.Exit(shutdown.CHECK_FAILED) from None
    why_unused = hardware.why_no_gpu()
    facts |= {"devices": _describe_devices(), "gpu": why_unused and f"present but unused: {why_unused}"}
    is_right, outcome = _test_search()
    terminal.facts(facts | {"cache": _describe_cache(), "test": outcome})
    if benchmark and is_right:
        from qap_jax.cli.commands.benchmark import run_benchmark

        with compile_cache():
            is_right = run_benchmark(_devices_to_compare())
    raise typer.Exit(shutdown.DONE if is_right else shutdown.CHECK_FAILED)


def _devices_to_compare() -> dict[str, "OnDevice"]:
    import jax

    from qap_jax.run import hardware

    processors = {"GPU": hardware.gpu(), "CPU": hardware.cpu()}
    return {name: partial(jax.default_device, each.devices[0]) for name, each in processors.items() if each}


def _describe_cores() -> str:
    quota = "" if cores.cpu_quota() == math.inf else f", with a quota of {cores.cpu_quota():g}"
    return f"{cores.usable_cores()} usable ({cores.allowed_cores()} allowed of {os.cpu_count()}{quota})"


def _describe_devices() -> str:
    import jax

    kinds = Counter(device.device_kind for device in jax.local_devices())
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items())


def _describe_cache() -> str:
    import jax

    from qap_jax.run.storage import program_files

    folder = program_files.folder()
    if not program_files.is_wanted():
        return f"{folder}: turned off by {program_files.SWITCH} or JAX_ENABLE_COMPILATION_CACHE"
    if chosen := jax.config.values["jax_compilation_cache_dir"]:
        return f"{chosen}: this is JAX's own cache, as JAX_COMPILATION_CACHE_DIR asks"
    if program_files.own_folder() is None:
        return f"{folder}: unused, since {'others can write to it' if os.path.isdir(folder) else 'it cannot be made'}"
    sizes = [entry.stat().st_size for entry in folder.iterdir() if entry.is_file()]
    access = "" if os.access(folder, os.W_OK) else ", read-only"
    return f"{folder}: {terminal.counted(len(sizes), 'program')}, {sum(sizes) / 1e6:.1f} MB{access}"


def _test_search() -> tuple[bool, str]:
    """Solve a problem whose optimum is found by trying every assignment, and say whether and how it went well."""
    from qap_jax.api.solve import solve

    problem = io.generate("uniform", _TEST_SIZE, seed=1)
    optimum = min(problem.cost(order) for order in itertools.permutations(range(_TEST_SIZE)))
    with compile_cache():
        result = solve(problem, iterations=_TEST_ITERATIONS)
    if result.cost != optimum or problem.cost(result.assignment) != optimum:
        return False, f"FAILED: n = {_TEST_SIZE} came to a cost of {result.cost}, but its optimum is {optimum}"
    seconds = f"{result.search_seconds:.2f} s search, {result.compile_seconds:.2f} s compile"
    return True, f"solved n = {_TEST_SIZE} to its optimum; {seconds}"
