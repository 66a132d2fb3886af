"""From the user's problems to their device forms, and back. This runs on the host, in NumPy, a batch at a time."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.kernels.assembly import FLOAT_MAGNITUDE, Symmetric, assemble, normalised_prior, padded_size
from qap_jax.kernels.instance import Instance
from qap_jax.kernels.number_types import FLOAT64, INT32, INT32_COSTS, TYPES, Matrices, choose_types, cost_bound
from qap_jax.kernels.rounding import with_scales
from qap_jax.limits import MAX_SIZE
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.cells import dense, is_symmetric
from qap_jax.problem.feasibility import nearest_allowed
from qap_jax.problem.prior import checked_prior

# A float table's rounding errors are about 2⁻⁵³ of its largest entry for each move. This leaves room for 2²⁰ moves.
_FLOAT_TOLERANCE = 2.0**-44
# Problems are stacked up to this many cells, so that each pass over them stays in the cache.
_STACKED_CELLS = 2**16
_SYMMETRIES: tuple[Symmetric, ...] = ("distance", "flow", None)


class Encoding(NamedTuple):
    instance: Instance
    problem: Problem
    #: A device cost is the user's cost times `sign` · 2^`shift`.
    sign: int
    shift: int

    def assignment(self, on_device: Any) -> np.ndarray:
        """A device assignment (or several) in the user's indices, with -1 for an item that has no location."""
        locations = np.asarray(on_device)[..., : self.problem.n_items].astype(np.int64)
        all_placed = self.problem.n_items <= self.problem.n_locations
        return locations if all_placed else np.where(locations < self.problem.n_locations, locations, -1)

    def cost(self, on_device: Any) -> int | float:
        """A device cost in the user's terms."""
        if self.problem.is_integer:
            return self.sign * int(on_device)
        return self.sign * math.ldexp(float(on_device), -self.shift) + 0.0

    def target(self, cost: float | None) -> Any:
        """The highest device cost that reaches the user's `cost`. Nothing reaches None."""
        dtype = self.instance.tolerance.dtype
        if self.instance.exact:
            limits = np.iinfo(dtype)
            bound = limits.min if cost is None else math.floor(self.sign * cost)
            return dtype.type(min(max(bound, limits.min), limits.max))
        with np.errstate(over="ignore"):
            return np.ldexp(-np.inf if cost is None else self.sign * float(cost), self.shift) + self.instance.tolerance


def encode(problem: Problem, start: Any = None, *, prior: Any = None) -> Encoding:
    """Put `problem` in device form. Problems whose costs pass 32 bits need `jax.enable_x64`."""
    encoding = encode_many([problem], [start])[0]
    return encoding if prior is None else with_prior(encoding, checked_prior(problem, prior))


def with_prior(encoding: Encoding, prior: np.ndarray) -> Encoding:
    padding = [(0, encoding.instance.padded - length) for length in prior.shape]
    weights = normalised_prior(np.pad(prior, padding), np.pad(np.ones(prior.shape, bool), padding))
    return encoding._replace(instance=encoding.instance._replace(prior=weights))


def encode_many(problems: Sequence[Problem], starts: Sequence[Any], *, for_swaps: bool = True) -> list[Encoding]:
    """`encode` for each problem. Unless `for_swaps`, it skips the search for equal items and the narrowest integers."""
    alike: dict[Any, list[int]] = defaultdict(list)
    for number, problem in enumerate(problems):
        flow, distance, linear = problem.forms
        alike[flow.shape, distance.shape, flow.dtype, linear is None, problem.mask is None].append(number)
    encodings: dict[int, Encoding] = {}
    for numbers in alike.values():
        check_fits_a_table(problems[numbers[0]])
        at_once = max(_STACKED_CELLS // padded_size(problems[numbers[0]].size) ** 2, 1)
        for first in range(0, len(numbers), at_once):
            stack = numbers[first : first + at_once]
            encoded = _encode_alike([problems[n] for n in stack], [starts[n] for n in stack], for_swaps)
            encodings.update((stack[place], encoding) for place, encoding in encoded)
    return [encodings[number] for number in range(len(problems))]


def check_fits_a_table(problem: Problem) -> None:
    if problem.size > MAX_SIZE:
        raise InputError(
            f"{problem.name or 'problem'}: a size of {problem.size} is over the limit of {MAX_SIZE} for methods that "
            "keep an n × n table; use the method 'auto' or 'sparse-annealing'"
        )


def completed(partial: np.ndarray, size: int) -> np.ndarray:
    """A permutation of `size` in which the items that `partial` leaves out take the free locations in order."""
    assignment = np.full(size, UNPLACED, np.int32)
    assignment[: len(partial)] = partial
    free = np.ones(size, bool)
    free[assignment[assignment != UNPLACED]] = False
    assignment[assignment == UNPLACED] = np.flatnonzero(free)
    return assignment


def _encode_alike(problems: list[Problem], starts: list[Any], for_swaps: bool) -> Iterator[tuple[int, Encoding]]:
    """Problems of one shape, each with its place in the list."""
    size, no_linear = padded_size(problems[0].size), np.zeros((1, 1), problems[0].flow.dtype)
    given = Matrices(
        _stacked([dense(problem.forms.flow) for problem in problems]),
        _stacked([dense(problem.forms.distance) for problem in problems]),
        _stacked([no_linear if problem.forms.linear is None else dense(problem.forms.linear) for problem in problems]),
    )
    allowed = None
    if problems[0].mask is not None:
        allowed = np.array([problem.allowed for problem in problems])
        given = given._replace(linear=np.where(allowed, given.linear, 0))
        allowed = np.pad(allowed, [(0, 0), *((0, size - length) for length in allowed.shape[1:])], constant_values=True)
    types = choose_types(given, narrowest=for_swaps, masked=allowed is not None)
    if types.overflows.any():
        name = problems[types.overflows.argmax()].name or "problem"
        raise InputError(f"{name}: with entries of both signs, a change in cost could pass int64")
    has_64_bits = jax.dtypes.canonicalize_dtype(np.int64).itemsize == 8
    if not has_64_bits and ((types.kind != INT32).any() or (cost_bound(*given) >= INT32_COSTS).any()):
        raise InputError("this problem's costs need 64 bits: encode and run it inside `with jax.enable_x64():`")

    signs = np.array([-1 if problem.maximize else 1 for problem in problems], np.int8)
    symmetries = np.where(_symmetric(given.distance), 0, np.where(_symmetric(given.flow), 1, 2))
    for kind, symmetry in set(zip(types.kind.tolist(), symmetries.tolist(), strict=True)):
        chosen = (types.kind == kind) & (symmetries == symmetry)
        places = np.flatnonzero(chosen).tolist()
        scaled = zip(given.rows(chosen), types.shifts[:, chosen], strict=True)
        flow, distance, linear = (_padded(matrix, size, TYPES[kind], shifts) for matrix, shifts in scaled)
        if (signs < 0).any():
            flow *= signs[chosen, None, None]
            linear *= signs[chosen, None, None]
        movable, initial = _pins_and_starts([problems[p] for p in places], [starts[p] for p in places], size)
        tolerance = _FLOAT_TOLERANCE * 2**FLOAT_MAGNITUDE if kind == FLOAT64 else 0
        stack = assemble(
            flow,
            distance,
            linear,
            symmetric=_SYMMETRIES[symmetry],
            movable=movable,
            initial=initial,
            warm=np.array([starts[place] is not None for place in places]),
            tolerance=np.full(len(places), tolerance, jax.dtypes.canonicalize_dtype(type(tolerance))),
            allowed=None if allowed is None else allowed[chosen],
            find_twins=for_swaps,
        )
        cost_shifts = types.shifts[2].tolist()
        columns = ([None] * len(places) if field is None else field for field in stack)
        for place, instance in zip(places, map(Instance, *columns), strict=True):
            instance = with_scales(instance) if for_swaps else instance
            yield place, Encoding(instance, problems[place], int(signs[place]), cost_shifts[place])


def _stacked(matrices: list[np.ndarray]) -> np.ndarray:
    return matrices[0][None] if len(matrices) == 1 else np.array(matrices)


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    # One large matrix is compared block by block.
    return np.array([is_symmetric(matrices[0])]) if len(matrices) == 1 else (matrices == matrices.mT).all(axis=(1, 2))


def _padded(matrices: np.ndarray, size: int, dtype: Any, shifts: np.ndarray) -> np.ndarray:
    count, rows, columns = matrices.shape
    result = np.zeros((count, size, size), dtype)
    values = np.ldexp(matrices, shifts[:, None, None]) if dtype == np.float64 else matrices.astype(np.int64, copy=False)
    result[:, :rows, :columns] = values
    return result


def _pins_and_starts(problems: list[Problem], starts: list[Any], size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each problem, the items that may move, and an assignment that keeps its constraints and its start."""
    items = np.tile(np.arange(size, dtype=np.int32), (len(problems), 1))
    movable, initial = items < problems[0].size, items
    for row, (problem, start) in enumerate(zip(problems, starts, strict=True)):
        if problem.pins or problem.mask or start is not None:
            partial = np.full(problem.n_items, UNPLACED) if start is None else problem.check_assignment(start)
            partial[list(problem.pins)] = list(problem.pins.values())
            if problem.mask is not None and start is None:
                partial = nearest_allowed(problem.mask, problem.pins, np.arange(problem.n_items))
            movable[row, list(problem.pins)] = False
            initial[row] = completed(partial, size)
    return movable, initial
