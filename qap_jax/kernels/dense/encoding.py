"""From the user's problems to their device forms, and back. This runs on the host, in NumPy, a stack at a time."""

import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from qap_jax.errors import InputError
from qap_jax.kernels.dense.assembly import FLOAT_MAGNITUDE, Symmetric, assemble, normalised_prior, padded_size
from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.number_types import FLOAT64, INT32, INT32_COSTS, TYPES, Matrices, choose_types, cost_bound
from qap_jax.kernels.dense.padding import padded_stack
from qap_jax.kernels.dense.rounding import is_worth_rounding, rounding_scales, survive_rounding
from qap_jax.problem import UNPLACED, Problem
from qap_jax.problem.constraints.feasibility import completed, nearest_allowed
from qap_jax.problem.constraints.seating import by_place, with_a_location_for_each_place
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import is_symmetric
from qap_jax.problem.prior import checked_prior
from qap_jax.problem.stacks import ProblemStack, stacked, with_blanks

# A float table's rounding errors are about 2⁻⁵³ of its largest entry for each move. This leaves room for 2²⁰ moves.
_FLOAT_TOLERANCE = 2.0**-44
_SYMMETRIES: tuple[Symmetric, ...] = ("distance", "flow", None)


class Encoding(NamedTuple):
    instance: Instance
    problem: Problem
    #: A device cost is the user's cost times `sign` · 2^`shift`.
    sign: int
    shift: int

    def assignment(self, on_device: Any) -> np.ndarray:
        """A device assignment (or several) in the user's indices, with -1 for an item that has no location."""
        return self.problem.locations_at(on_device)

    def cost(self, on_device: Any) -> int | float:
        """A device cost in the user's terms."""
        if self.problem.is_integer:
            return self.sign * int(on_device)
        return self.sign * math.ldexp(float(on_device), -self.shift) + 0.0

    def target(self, cost: float | None) -> Any:
        """The highest device cost that reaches the user's `cost`. Nothing reaches None."""
        return device_targets([cost], [self.sign], [self.shift], self.instance.tolerance)[0]


class EncodedStack(NamedTuple):
    """Problems of one shape and one device form. `padded_stack` gives their instances the size that a program takes."""

    #: Their rows in the `ProblemStack` that they came from.
    rows: np.ndarray
    #: With a first axis for the problems, and without padding.
    instances: Instance
    signs: np.ndarray
    shifts: np.ndarray


def encode(problem: Problem, start: Any = None, *, prior: Any = None) -> Encoding:
    """Put `problem` in device form. Problems whose costs pass 32 bits need `jax.enable_x64`."""
    check_fits_a_table(problem)
    start = None if start is None else problem.places_of(problem.check_assignment(start))
    prior = None if prior is None else by_place(problem, checked_prior(problem, prior))
    (stack,) = encode_stack(stacked([with_a_location_for_each_place(problem)]), [start], [prior])
    instances = padded_stack([(stack.rows, stack.instances)], padded_size(problem.size))
    return Encoding(jax.tree.map(itemgetter(0), instances), problem, int(stack.signs[0]), int(stack.shifts[0]))


def device_targets(
    costs: Sequence[float | None], signs: Sequence[int], shifts: Sequence[int], tolerance: Any
) -> np.ndarray:
    """`Encoding.target` for problems of one device form."""
    dtype = tolerance.dtype
    if dtype.kind == "i":
        # Python's integers keep a large cost exact, and let one beyond the type be clipped.
        lowest, highest = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
        signed = (lowest if cost is None else math.floor(sign * cost) for cost, sign in zip(costs, signs, strict=True))
        return np.array([min(max(cost, lowest), highest) for cost in signed], dtype)
    floats = [-np.inf if cost is None else sign * float(cost) for cost, sign in zip(costs, signs, strict=True)]
    with np.errstate(over="ignore"):
        return np.ldexp(floats, shifts) + tolerance


def check_fits_a_table(problem: Problem) -> None:
    if problem.size > MAX_SIZE:
        raise InputError(
            f"{problem.name or 'problem'}: a size of {problem.size} is over the limit of {MAX_SIZE} for methods that "
            "keep an n × n table; use the method 'auto' or 'sparse-annealing'"
        )


def first_assignment(problem: Problem, start: Any) -> np.ndarray:
    """A permutation of the problem's places that keeps its constraints, and `start` if there is one."""
    if start is not None:
        return completed(problem.places_of(problem.check_assignment(start)), problem.size)
    if not (problem.pins or problem.mask):
        return np.arange(problem.size, dtype=np.int32)
    partial, pins = np.full(problem.n_items, UNPLACED), problem.place_pins
    partial[list(pins)] = list(pins.values())
    if (mask := problem.place_mask) is not None:
        partial = nearest_allowed(mask, pins, np.arange(problem.n_items))
    return completed(partial, problem.size)


def encode_stack(
    stack: ProblemStack, starts: Sequence[Any], priors: Sequence[np.ndarray | None], *, for_swaps: bool = True
) -> Iterator[EncodedStack]:
    """The problems, split by the device form that they need. None has capacities, and all or none have a prior.

    Unless `for_swaps`, this skips the search for equal items, for the narrowest integers and for `scales`.
    """
    problems, size, signs = stack.problems, stack.problems[0].size, stack.signs
    no_linear = np.zeros((len(problems), 1, 1), stack.flow.dtype)
    given = Matrices(stack.flow, stack.distance, no_linear if stack.linear is None else stack.linear)
    allowed = prior = None
    if problems[0].mask is not None:
        allowed = np.array([problem.allowed for problem in problems])
        given = given._replace(linear=np.where(allowed, given.linear, 0))
        allowed = with_blanks(allowed, size, True)
    if priors[0] is not None:
        weights = np.array(priors)
        prior = normalised_prior(with_blanks(weights, size, 0), with_blanks(np.ones(weights.shape, bool), size, False))
    types = choose_types(given, narrowest=for_swaps, masked=allowed is not None)
    if types.overflows.any():
        name = problems[int(types.overflows.argmax())].name or "problem"
        raise InputError(f"{name}: with entries of both signs, a change in cost could pass int64")
    has_64_bits = jax.dtypes.canonicalize_dtype(np.int64).itemsize == 8
    if not has_64_bits and ((types.kind != INT32).any() or (cost_bound(*given) >= INT32_COSTS).any()):
        raise InputError("this problem's costs need 64 bits: encode and run it inside `with jax.enable_x64():`")

    movable, initial = _pins_and_starts(problems, starts, size)
    warm = np.array([start is not None for start in starts])
    symmetries = np.where(_symmetric(given.distance), 0, np.where(_symmetric(given.flow), 1, 2))
    for kind, symmetry in sorted(set(zip(types.kind.tolist(), symmetries.tolist(), strict=True))):
        chosen = (types.kind == kind) & (symmetries == symmetry)
        rows = np.flatnonzero(chosen)
        scaled = zip(given.rows(chosen), types.shifts.rows(chosen), strict=True)
        flow, distance, linear = (_converted(matrix, size, TYPES[kind], shifts) for matrix, shifts in scaled)
        if (signs < 0).any():
            flow *= signs[rows, None, None, None]
            linear *= signs[rows, None, None]
        tolerance = _FLOAT_TOLERANCE * 2**FLOAT_MAGNITUDE if kind == FLOAT64 else 0
        instances = assemble(
            flow,
            distance,
            linear,
            symmetric=_SYMMETRIES[symmetry],
            movable=movable[rows],
            initial=initial[rows],
            warm=warm[rows],
            tolerance=np.full(len(rows), tolerance, jax.dtypes.canonicalize_dtype(type(tolerance))),
            allowed=None if allowed is None else allowed[rows],
            find_twins=for_swaps,
        )._replace(prior=None if prior is None else prior[rows])
        encoded = EncodedStack(rows, instances, signs[rows], types.shifts.linear[rows])
        yield from _split_by_rounding(encoded) if for_swaps and is_worth_rounding(instances) else [encoded]


def _split_by_rounding(stack: EncodedStack) -> Iterator[EncodedStack]:
    """The problems that may be rounded, with their `scales`, and the others."""
    scales = rounding_scales(stack.instances)
    is_rounded = survive_rounding(stack.instances, scales)
    with_scales = stack._replace(instances=stack.instances._replace(scales=scales))
    for chosen, part in ((is_rounded, with_scales), (~is_rounded, stack)):
        if chosen.any():
            yield part if chosen.all() else jax.tree.map(itemgetter(chosen), part)


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    # One large matrix is compared block by block.
    if len(matrices) == 1:
        return np.array([all(map(is_symmetric, matrices[0]))])
    return (matrices == matrices.mT).all(axis=(1, 2, 3))


def _converted(matrices: np.ndarray, size: int, dtype: Any, shifts: np.ndarray) -> np.ndarray:
    *stacks, rows, columns = matrices.shape
    result = np.zeros((*stacks, size, size), dtype)
    values = (
        np.ldexp(matrices, shifts[..., None, None]) if dtype == np.float64 else matrices.astype(np.int64, copy=False)
    )
    result[..., :rows, :columns] = values
    return result


def _pins_and_starts(problems: Sequence[Problem], starts: Sequence[Any], size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each problem, the items that may move, and an assignment that keeps its constraints and its start."""
    items = np.tile(np.arange(size, dtype=np.int32), (len(problems), 1))
    movable, initial = np.ones(items.shape, bool), items
    for row, (problem, start) in enumerate(zip(problems, starts, strict=True)):
        if problem.pins or problem.mask or start is not None:
            movable[row, list(problem.pins)], initial[row] = False, first_assignment(problem, start)
    return movable, initial
