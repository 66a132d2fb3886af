"""`qap-jax compile`."""

import itertools
import re
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from qap_jax.cli import options, problems, settings
from qap_jax.cli.options import Text, Texts, argument, flag
from qap_jax.cli.output import terminal
from qap_jax.cli.process.compile_cache import compile_cache
from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.names import quote
from qap_jax.system import interrupts

_DEFAULT_SIZES = "1-100"


def compile_ahead(
    instances: Annotated[Texts, argument("INSTANCE", "Give problems like those that will be solved.")] = None,
    *,
    sizes: Annotated[
        Text, flag("N-M", f"Cover these sizes, up to 256. With no instance, it is {_DEFAULT_SIZES}.")
    ] = None,
    method: options.Method = "auto",
    changes: options.Set = None,
) -> None:
    """Fill the cache of compiled programs ahead of time.

    Each range of sizes has a program for integers and for fractions, symmetric or not. The programs fit this
    processor and these versions of JAX and of this package. The library finds them too, so this suits a container's
    image.
    """
    from qap_jax.api.solve import solve
    from qap_jax.run.planning.plan import iterations_with_every_program
    from qap_jax.run.storage import program_files

    chosen = settings.method(method, settings.parameters(changes))
    named = [(name, problems.load(name)) for name in instances or ()]
    typical = [] if instances and sizes is None else _typical_problems(_size_range(sizes or _DEFAULT_SIZES))
    with compile_cache():
        if not program_files.is_wanted():
            raise InputError(f"the cache is turned off, by {program_files.SWITCH} or JAX_ENABLE_COMPILATION_CACHE")
        if program_files.can_keep() and program_files.own_folder() is None:
            raise InputError(f"{program_files.folder()} cannot be made, or others can write to it")
        for title, problem in itertools.chain(named, typical):
            result = solve(problem, chosen, iterations=iterations_with_every_program(chosen, problem.size))
            if signal_number := interrupts.current().signal_number:
                interrupts.unwind(signal_number)
            terminal.say(f"{title}: {result.compile_seconds:.1f} s")


def _size_range(text: str) -> range:
    from qap_jax.starts.for_tables import LARGEST_SMALL_PROBLEM

    match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", text.strip())
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last <= LARGEST_SMALL_PROBLEM:
        expected = f"a size or a range from 1 to {LARGEST_SMALL_PROBLEM}, such as 20-60"
        raise InputError(f"--sizes takes {expected}, not {quote(text)}")
    return range(first, last + 1)


def _typical_problems(sizes: range) -> Iterator[tuple[str, Problem]]:
    """Yield a titled problem for each program that these sizes need.

    Sizes that are padded alike share their programs, so the largest of each group is enough. Only within the first
    group does `auto` change its search, so the smallest size is taken too.
    """
    from qap_jax.kernels.dense.padding import padded_size

    groups = [list(group) for _, group in itertools.groupby(sizes, padded_size)]
    for size in sorted({max(groups[0][0], 3), *(max(group[-1], 3) for group in groups)}):
        matrix = np.triu(np.random.default_rng(0).integers(1, 10, (size, size)))
        for symmetric, whole in itertools.product((True, False), repeat=2):
            cells = matrix + matrix.T if symmetric else matrix
            title = f"n = {size}, {'symmetric' if symmetric else 'asymmetric'}, {'integers' if whole else 'fractions'}"
            yield title, Problem(cells if whole else cells / 3, cells)
