"""`qap-jax doctor`."""

import itertools
import math
import os
import platform
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from qap_jax.cli.output import terminal
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.errors import InputError
from qap_jax.system import cores, gpus

if TYPE_CHECKING:
    from qap_jax.cli.commands.benchmark import OnDevice

_PACKAGES = ("qap-jax", "jax", "jaxlib", "numpy", "scipy", "optax")
_TEST_SIZE, _TEST_ITERATIONS = 6, 3
_FAILED = 1


def doctor(
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Also compare the GPU's answers with the CPU's, and time both.")
    ] = False,
) -> None:
    """Show versions, devices, cores and the cache, and solve one tiny problem."""
    from importlib.metadata import version

    facts: dict[str, object] = {"python": f"{platform.python_version()} on {platform.system()} {platform.machine()}"}
    facts |= {name: version(name) for name in _PACKAGES} | {"cores": _cores()}
    from qap_jax.run import hardware

    try:
        hardware.start()
    except InputError as error:
        terminal.facts(facts | {"devices": error, "gpu": gpus.cure() if gpus.present() else None})
        raise typer.Exit(_FAILED) from None
    unused = hardware.why_no_gpu()
    facts |= {"devices": _devices(), "gpu": unused and f"present but unused: {unused}"}
    is_right, outcome = _test_search()
    terminal.facts(facts | {"cache": _cache(), "test": outcome})
    if benchmark and is_right:
        with compile_cache():
            is_right = _benchmark(_devices_to_compare())
    raise typer.Exit(0 if is_right else _FAILED)


def _devices_to_compare() -> dict[str, "OnDevice"]:
    import jax

    from qap_jax.run import hardware

    processors = {"GPU": hardware.gpu(), "CPU": hardware.cpu()}
    return {name: partial(jax.default_device, each.devices[0]) for name, each in processors.items() if each}


def _benchmark(devices: dict[str, "OnDevice"]) -> bool:
    """Print each finding as it comes. False if the two devices' answers differ."""
    from qap_jax.cli.commands import benchmark

    all_agree = True
    if len(devices) == 1:
        terminal.say(f"answers: not compared, since JAX has only the {next(iter(devices))}")
    else:
        for title, agrees in benchmark.agreements(devices["GPU"], devices["CPU"]):
            terminal.say(
                f"answers of {title}: {'the same on both' if agrees else 'FAILED: the GPU and the CPU differ'}"
            )
            all_agree &= agrees
    for name, on_device in devices.items():
        for size, rate in benchmark.rates(on_device):
            terminal.say(f"{name}, n = {size}: {rate / 1e6:.2f} million tabu moves a second")
    return all_agree


def _cores() -> str:
    quota = "" if cores.cpu_quota() == math.inf else f", with a quota of {cores.cpu_quota():g}"
    return f"{cores.usable_cores()} usable ({cores.allowed_cores()} allowed of {os.cpu_count()}{quota})"


def _devices() -> str:
    import jax

    kinds = [device.device_kind for device in jax.local_devices()]
    return ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds))


def _cache() -> str:
    import jax

    from qap_jax.run.storage import program_files

    folder = program_files.folder()
    if not program_files.is_wanted():
        return f"{folder}: turned off by {program_files.SWITCH} or JAX_ENABLE_COMPILATION_CACHE"
    if chosen := jax.config.values["jax_compilation_cache_dir"]:
        return f"{chosen}: JAX's own, by JAX_COMPILATION_CACHE_DIR"
    if program_files.own_folder() is None:
        return f"{folder}: unused, since {'others can write to it' if os.path.isdir(folder) else 'it cannot be made'}"
    sizes = [entry.stat().st_size for entry in folder.iterdir() if entry.is_file()]
    access = "" if os.access(folder, os.W_OK) else ", read-only"
    return f"{folder}: {terminal.counted(len(sizes), 'program')}, {sum(sizes) / 1e6:.1f} MB{access}"


def _test_search() -> tuple[bool, str]:
    import numpy as np

    from qap_jax.api.solve import solve
    from qap_jax.io import generate

    problem = generate("uniform", _TEST_SIZE, seed=1)
    optimum = min(problem.cost(np.array(order)) for order in itertools.permutations(range(_TEST_SIZE)))
    with compile_cache():
        result = solve(problem, iterations=_TEST_ITERATIONS)
    if result.cost != optimum or problem.cost(result.assignment) != optimum:
        return False, f"FAILED: n = {_TEST_SIZE} came to a cost of {result.cost}, but its optimum is {optimum}"
    seconds = f"{result.search_seconds:.2f} s search, {result.compile_seconds:.2f} s compile"
    return True, f"solved n = {_TEST_SIZE} to its optimum; {seconds}"
