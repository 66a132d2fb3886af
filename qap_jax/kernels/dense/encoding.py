"""From the user's problems to their dense device forms, and back. This runs on the host, a stack at a time."""

from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from qap_jax.errors import InputError
from qap_jax.kernels import number_types
from qap_jax.kernels.dense.assembly import Symmetric, assemble, normalised_prior
from qap_jax.kernels.dense.instance import Instance
from qap_jax.kernels.dense.padding import padded_size, padded_stack
from qap_jax.kernels.dense.rounding import is_worth_rounding, rounding_scales, survive_rounding
from qap_jax.kernels.number_types import INT32, INT32_COSTS, TYPES, DenseNumbers, Matrices, device_targets, users_cost
from qap_jax.kernels.protocols import host_record
from qap_jax.problem import Problem
from qap_jax.problem.constraints.feasibility import completed
from qap_jax.problem.constraints.seating import by_place, with_a_location_for_each_place
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import is_symmetric
from qap_jax.problem.prior import checked_prior
from qap_jax.problem.stacks import ProblemStack, stacked, with_blanks

_SYMMETRIES: tuple[Symmetric, ...] = ("distance", "flow", None)


class Encoding(NamedTuple):
    """A problem's dense device form, and the way back to the user's terms.

    Attributes:
        instance: The device form, which methods and local searches take.
        problem: The problem that was encoded.
        sign: -1 if the problem is maximised, and otherwise 1.
        shift: A device cost is the user's cost times `sign` · 2^`shift`.
    """

    instance: Instance
    problem: Problem
    sign: int
    shift: int

    def assignment(self, on_device: ArrayLike) -> np.ndarray:
        """Translate a device assignment into the user's indices.

        Args:
            on_device: A permutation of the padded size, or several along leading axes.

        Returns:
            Each item's location, or -1 for an item that is left out.
        """
        return self.problem.locations_at(on_device)

    def cost(self, on_device: float | Array) -> int | float:
        """Translate a device cost into the user's terms.

        Args:
            on_device: A cost of the instance, or a change in cost.

        Returns:
            The problem's own cost, as an int if the problem's numbers are integers.
        """
        return users_cost(on_device, self.sign, self.shift, is_integer=self.problem.is_integer)

    def target(self, cost: float | None) -> np.number:
        """Translate a cost that a search should reach into the device's terms.

        Args:
            cost: A cost of the problem, or None for a target that nothing reaches.

        Returns:
            The highest device cost that reaches it.
        """
        return device_targets([cost], [self.sign], [self.shift], self.instance.tolerance)[0]


class EncodedStack(NamedTuple):
    """The fields of several `Encoding`s of one shape and one device form, with a first axis for the problems."""

    #: The problems' rows in the `ProblemStack` that they came from.
    rows: np.ndarray
    #: They have no padding yet. `padded_stack` gives them the size that a program takes.
    instances: Instance
    signs: np.ndarray
    shifts: np.ndarray


def encode(problem: Problem, start: ArrayLike | Mapping | None = None, *, prior: ArrayLike | None = None) -> Encoding:
    """Put a problem in its dense device form: square, padded and minimised.

    Args:
        problem: The problem. If it has fractions, or costs that pass 2³⁰, encode and run it inside `jax.enable_x64()`.
        start: An assignment to begin from, in any form that `Problem.check_assignment` takes.
        prior: A weight for each item at each location, which ants multiply into their trails.

    Returns:
        The instance, with methods that translate its assignments and costs back.
    """
    check_fits_a_table(problem)
    places = None if start is None else problem.places_of(problem.check_assignment(start))
    weights = None if prior is None else by_place(problem, checked_prior(problem, prior))
    (stack,) = encode_stack(stacked([with_a_location_for_each_place(problem)]), [places], [weights])
    instances = padded_stack([(stack.rows, stack.instances)], padded_size(problem.size))
    return Encoding(jax.tree.map(itemgetter(0), instances), problem, int(stack.signs[0]), int(stack.shifts[0]))


def check_fits_a_table(problem: Problem) -> None:
    if problem.size > MAX_SIZE:
        raise InputError(
            f"{problem.name or 'problem'}: a size of {problem.size} is over the limit of {MAX_SIZE} for methods that "
            "keep an n × n table; use the method 'auto' or 'sparse-annealing'"
        )


def first_assignment(problem: Problem, start: np.ndarray | None) -> np.ndarray:
    """Return a permutation of the problem's places that keeps its constraints, and follows `start` if there is one."""
    if start is not None:
        return completed(problem.places_of(problem.check_assignment(start)), problem.size)
    if not (problem.pins or problem.mask):
        return np.arange(problem.size, dtype=np.int32)
    return problem.default_places.copy()


def encode_stack(
    stack: ProblemStack,
    starts: Sequence[np.ndarray | None],
    priors: Sequence[np.ndarray | None],
    *,
    for_swaps: bool = True,
) -> Iterator[EncodedStack]:
    """Encode the problems, in a stack for each device form that some need. None has capacities; all or none a prior.

    Unless they are `for_swaps`, this skips the search for equal items, for the narrowest integers and for `scales`.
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
    numbers = number_types.dense_numbers(given, narrowest=for_swaps, masked=allowed is not None)
    _check_range(problems, given, numbers)

    movable, initial = _movable_and_initial(problems, starts, size)
    warm = np.array([start is not None for start in starts])
    symmetries = np.where(_are_symmetric(given.distance), 0, np.where(_are_symmetric(given.flow), 1, 2))
    for kind, symmetry in sorted(set(zip(numbers.kind.tolist(), symmetries.tolist(), strict=True))):
        chosen = (numbers.kind == kind) & (symmetries == symmetry)
        rows, tolerance = np.flatnonzero(chosen), number_types.table_tolerance(TYPES[kind])
        scaled = zip(given.rows(chosen), numbers.shifts.rows(chosen), strict=True)
        flow, distance, linear = (_converted(matrix, size, TYPES[kind], shifts) for matrix, shifts in scaled)
        if (signs < 0).any():
            flow *= signs[rows, None, None, None]
            linear *= signs[rows, None, None]
        instances = assemble(
            flow,
            distance,
            linear,
            symmetric=_SYMMETRIES[symmetry],
            movable=movable[rows],
            allowed=None if allowed is None else allowed[rows],
            find_twins=for_swaps,
            initial=initial[rows],
            warm=warm[rows],
            # The tolerance has the type of whole costs, which is the widest that JAX allows.
            tolerance=np.full(len(rows), tolerance, jax.dtypes.canonicalize_dtype(type(tolerance))),
            prior=None if prior is None else prior[rows],
        )
        encoded = EncodedStack(rows, instances, signs[rows], numbers.shifts.linear[rows])
        yield from _split_by_rounding(encoded) if for_swaps and is_worth_rounding(instances) else [encoded]


def _check_range(problems: Sequence[Problem], given: Matrices, numbers: DenseNumbers) -> None:
    if numbers.overflows.any():
        name = problems[int(numbers.overflows.argmax())].name or "problem"
        raise InputError(f"{name}: with entries of both signs, a change in cost could pass int64")
    if number_types.has_64_bits():
        return
    if (numbers.kind != INT32).any() or (number_types.cost_bound(*given) >= INT32_COSTS).any():
        raise InputError(number_types.NEEDS_64_BITS)


def _split_by_rounding(stack: EncodedStack) -> Iterator[EncodedStack]:
    """Yield the problems that may be rounded, with their `scales`, and then the others."""
    scales = rounding_scales(stack.instances)
    is_rounded = survive_rounding(stack.instances, scales)
    with_scales = stack._replace(instances=host_record(stack.instances._replace, scales=scales))
    for chosen, part in ((is_rounded, with_scales), (~is_rounded, stack)):
        if chosen.any():
            yield part if chosen.all() else jax.tree.map(itemgetter(chosen), part)


def _are_symmetric(matrices: np.ndarray) -> np.ndarray:
    # A lone problem may be large, and `is_symmetric` compares it block by block, which stays in the cache.
    if len(matrices) == 1:
        return np.array([all(map(is_symmetric, matrices[0]))])
    return (matrices == matrices.mT).all(axis=(1, 2, 3))


def _converted(matrices: np.ndarray, size: int, dtype: type[np.number], shifts: np.ndarray) -> np.ndarray:
    """Copy the matrices into square ones of this size and type. Floats are scaled by 2^`shifts`."""
    *stacks, rows, columns = matrices.shape
    result = np.zeros((*stacks, size, size), dtype)
    if dtype == np.float64:
        result[..., :rows, :columns] = np.ldexp(matrices, shifts[..., None, None])
    else:
        result[..., :rows, :columns] = matrices.astype(np.int64, copy=False)
    return result


def _movable_and_initial(
    problems: Sequence[Problem], starts: Sequence[np.ndarray | None], size: int
) -> tuple[np.ndarray, np.ndarray]:
    initial = np.tile(np.arange(size, dtype=np.int32), (len(problems), 1))
    movable = np.ones(initial.shape, bool)
    for row, (problem, start) in enumerate(zip(problems, starts, strict=True)):
        if problem.pins or problem.mask or start is not None:
            movable[row, list(problem.pins)], initial[row] = False, first_assignment(problem, start)
    return movable, initial
