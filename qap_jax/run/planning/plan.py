"""Grouping a call's jobs into batches, and giving each batch its stages."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from qap_jax.kernels.dense.padding import padded_size
from qap_jax.methods import Method
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.opening import LARGEST_TINY, LARGEST_UNRELAXED, LATER_STEPS, growth_at
from qap_jax.methods.auto.opening_parameters import Kind, opening_for
from qap_jax.run.batches.batch import Batch, KnownCosts
from qap_jax.run.batches.device_forms import DeviceForms
from qap_jax.run.batches.stage import Stage, method_signature
from qap_jax.run.batches.steps import StepCount
from qap_jax.run.hardware import Machine, this_machine
from qap_jax.run.planning.encoder import NOT_ENCODED, Encoded, encode_jobs
from qap_jax.run.planning.limits import iteration_limits
from qap_jax.run.planning.placement import processor_for, widened_for
from qap_jax.run.request import MAX_ITERATIONS, Job, Request, SavedChoices

#: The names of a batch's stages. Each goes before the names of its arrays in a checkpoint.
OPENING, MAIN = "opening.", ""

# The opening pads to fewer sizes than the other programs, so that a folder of mixed sizes waits for few compilations.
# Past the last of these it pads as they do. Checkpoints hold padded arrays, so a change needs a migration.
_OPENING_SIZES = (16, 32, 56, 80, 104, 128, 160, 208, 256)
# The opening's iterations at each padded size, which take one core about a third of a second. At a larger size it
# makes one. A checkpoint counts its iterations by these too.
_OPENING_ITERATIONS = {16: 40, 32: 40, 56: 12, 80: 5, 104: 3, 128: 2}
# This sets the opening's random numbers apart from those of the colony that follows it.
_OPENING_KEY_MASK = np.uint32(0x0BE41236)


class _Group(NamedTuple):
    """The jobs that are to make one batch."""

    numbers: list[int]
    jobs: list[Job]
    forms: DeviceForms
    #: The padded size of `auto`'s opening, or None if they have none.
    opening_size: int | None


def make_batches(
    jobs: Sequence[Job],
    request: Request,
    *,
    seconds: float = math.inf,
    saved: SavedChoices | None = None,
    machine: Machine | None = None,
    encode: Callable[..., Encoded] = encode_jobs,
) -> list[Batch]:
    """Encode the jobs, and group them by the programs that they need.

    Args:
        jobs: The jobs, checked and routed.
        request: The call's settings.
        seconds: The call's time limit. A job that it left no time to encode is in no batch.
        saved: What a checkpoint has decided already.
        machine: The hardware of an executor's workers, if the search is not to run here.
        encode: `encode_jobs`, or a function that has it called elsewhere.
    """
    saved, machine, keys = saved or SavedChoices(), machine or this_machine(), run_keys(request.seed, request.runs)
    # A call that asks for so many iterations, for runs to compare or for alternatives goes on past an optimal answer.
    may_stop = request.iterations is None and not request.experiment and request.keep == 1
    encoded = encode(jobs, seconds, may_stop=may_stop, plain_penalties=saved.plain_penalties)
    groups = _groups(jobs, encoded, saved.with_opening, machine)
    # Where an opening is compiled for floats anyway, it takes the integers of that size too, which saves a program.
    sizes_with_floats = {group.opening_size for group in groups if group.forms.table_type == np.float64}
    return [_batch(group, encoded, keys, request, machine, group.opening_size in sizes_with_floats) for group in groups]


def iterations_with_every_program(method: Method, size: int) -> int:
    """Return the fewest iterations with which a run uses each program that a longer one would."""
    if not method.has_opening:
        return 1
    return _OPENING_ITERATIONS.get(_opening_size(padded_size(size), Kind.UNIFORM), 1) + 1


def run_keys(seed: int, runs: int) -> np.ndarray:
    """Return a random key for each run. That of run k depends only on the seed and k."""
    return np.stack([np.random.SeedSequence(seed, spawn_key=(k,)).generate_state(2) for k in range(runs)])


def _groups(jobs: Sequence[Job], encoded: Encoded, with_opening: bool, machine: Machine) -> list[_Group]:
    """Group the encoded jobs whose device forms, methods and openings all fit the same programs."""
    # Many stacks, and many methods, have equal signatures. Numbering them keeps the work for each job small.
    signatures: dict[Hashable, int] = {}
    forms = [
        (signatures.setdefault(stack.signature, len(signatures)), stack.padded, stack.is_sparse)
        for stack in encoded.stacks
    ]
    methods: dict[Hashable, tuple[Method, int]] = {}
    numbers_by_programs: dict[tuple, list[int]] = defaultdict(list)
    widened_jobs = list(jobs)
    columns = jobs, encoded.stack_of.tolist(), encoded.kinds.tolist(), encoded.rounds_roughly.tolist()
    for number, (job, stack, kind, rounds_roughly) in enumerate(zip(*columns, strict=True)):
        if stack == NOT_ENCODED:
            continue
        form, padded, is_sparse = forms[stack]
        case = id(job.method), padded
        if case not in methods:
            method = widened_for(machine, job.method, padded, is_sparse=is_sparse)
            methods[case] = method, signatures.setdefault(method_signature(method), len(signatures))
        method, signature = methods[case]
        if method is not job.method:
            widened_jobs[number] = job._replace(method=method)
        opening_size = _opening_size(padded, kind) if with_opening and method.has_opening else None
        programs = opening_size, form, signature, job.has_main_stage, with_opening and rounds_roughly
        numbers_by_programs[programs].append(number)

    groups = []
    for (opening_size, *_), numbers in numbers_by_programs.items():
        own = [widened_jobs[number] for number in numbers]
        stacks, stack_of = np.unique(encoded.stack_of[numbers], return_inverse=True)
        own_stacks = [encoded.stacks[stack] for stack in stacks]
        own_forms = DeviceForms([job.problem for job in own], own_stacks, stack_of, encoded.row_of[numbers])
        groups.append(_Group(numbers, own, own_forms, opening_size))
    return groups


@cache
def _opening_size(padded: int, kind: int) -> int:
    """Return the padded size at which the opening takes a problem of this padded size and `Kind`."""
    # A relaxation matches even small graphs far sooner than swaps do, so they take the first program that has one.
    least = padded + 1 if kind == Kind.GRAPHS and padded == LARGEST_UNRELAXED else padded
    return next((size for size in _OPENING_SIZES if size >= least), padded)


def _batch(
    group: _Group, encoded: Encoded, keys: np.ndarray, request: Request, machine: Machine, beside_floats: bool
) -> Batch:
    """Make a group's batch. It is `beside_floats` if another group's opening is compiled for floats of its size."""
    numbers, jobs, forms, opening_size = group
    methods, bounds = [job.method for job in jobs], [encoded.bounds[number] for number in numbers]
    # A run stops at the user's target or at the lower bound, whichever it meets first.
    targets = np.maximum(forms.targets([job.target for job in jobs]), forms.targets(bounds))

    openings = [] if opening_size is None else _openings(methods, encoded.kinds[numbers], opening_size)
    # Both stages run on one processor, which the last of them chooses.
    processor = processor_for(machine, forms, methods[0] if jobs[0].has_main_stage else openings[0], request.runs)
    stages, opening_iterations = {}, 0
    if opening_size is not None:
        opening_iterations = _OPENING_ITERATIONS.get(opening_size, 1) if jobs[0].has_main_stage else MAX_ITERATIONS
        # A tiny problem is never rounded, and a large one would hold too much memory as floats.
        may_be_floats = forms.table_type == np.int32 and LARGEST_TINY < opening_size <= _OPENING_SIZES[-1]
        stages[OPENING] = Stage(
            forms,
            openings,
            keys ^ _OPENING_KEY_MASK,
            targets,
            StepCount(growth_at(opening_size).steps, LATER_STEPS, most_iterations=opening_iterations),
            processor=processor,
            padded=opening_size,
            as_floats=may_be_floats and beside_floats,
            with_scales=bool(encoded.rounds_roughly[numbers[0]]),
        )
    if jobs[0].has_main_stage:
        count = StepCount(earlier_iterations=opening_iterations)
        stages[MAIN] = Stage(forms, methods, keys, targets, count, processor=processor, padded=forms.padded)
    limits = iteration_limits(jobs, [*stages.values()][-1], request, machine)
    return Batch(
        jobs,
        np.array(numbers),
        forms,
        targets,
        stages,
        limits,
        request,
        KnownCosts(bounds, encoded.begins_at_bound[numbers], encoded.costs_as_given[numbers]),
        # A target may be easy, and a matching often meets its bound. Other problems seldom do.
        may_end_early=any(job.target is not None or job.problem.maximize for job in jobs),
    )


def _openings(methods: list[Method], kinds: np.ndarray, padded: int) -> list[Method]:
    """Return each job's opening. It is looked up once for all jobs with the same method object and kind."""
    cases = list(zip(map(id, methods), kinds.tolist(), strict=True))
    autos = dict(zip(cases, cast(list[Auto], methods), strict=True))
    openings = {case: opening_for(auto, Kind(case[1]), padded) for case, auto in autos.items()}
    return [openings[case] for case in cases]
