"""Grouping a call's jobs into batches, and giving each batch its stages."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from qap_jax.methods import Method
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.opening import LATER_STEPS, growth_at
from qap_jax.methods.auto.styles import Kind, opening_for
from qap_jax.run.planning.batch import Batch
from qap_jax.run.planning.device_forms import DeviceForms
from qap_jax.run.planning.encoder import NOT_ENCODED, Encoded, encode_jobs
from qap_jax.run.planning.limits import iteration_limits
from qap_jax.run.planning.request import MAX_ITERATIONS, Beginnings, Job, Request
from qap_jax.run.planning.stage import Stage, method_signature
from qap_jax.run.planning.steps import StepCount

#: The names of a batch's stages. Each goes before the names of its arrays in a checkpoint.
OPENING, MAIN = "opening.", ""

# The opening pads to fewer sizes than the other programs, so that a folder of mixed sizes waits for few compilations.
# Past the last of these it pads as they do. Checkpoints hold padded arrays, so a change needs a migration.
_OPENING_SIZES = (16, 32, 56, 80, 104, 128, 160, 208, 256)
# By padded size, the iterations after which the colony finds more than the opening would. On larger problems it is one.
_OPENING_ITERATIONS = {16: 8, 32: 8, 56: 3}
# The opening's random numbers are apart from those of the colony that follows it.
_OPENING_KEY_MASK = np.uint32(0x0BE41236)


def make_batches(
    jobs: Sequence[Job],
    request: Request,
    *,
    wide: bool,
    seconds: float = math.inf,
    began: Beginnings = Beginnings(),  # noqa: B008
) -> list[Batch]:
    """Group jobs by the programs that they need. If `wide`, default widths are set to fill a GPU.

    `seconds` is the call's time limit. A job that it left no time to encode is in no batch.
    """
    may_stop = request.iterations is None and not request.experiment and request.keep == 1
    encoded = encode_jobs(jobs, seconds, may_stop=may_stop, plain_penalties=began.plain_penalties)
    # Many stacks, and many methods, have equal signatures. Numbering them keeps the work for each job small.
    signatures: dict[Hashable, int] = {}
    forms = [(signatures.setdefault(stack.signature, len(signatures)), stack.padded) for stack in encoded.stacks]
    methods: dict[Hashable, tuple[Method, int]] = {}
    groups: dict[Hashable, list[int]] = defaultdict(list)
    definite, rounds_roughly = list(jobs), encoded.rounds_roughly.tolist()
    for number, (job, stack) in enumerate(zip(jobs, encoded.stack_of.tolist(), strict=True)):
        if stack == NOT_ENCODED:
            continue
        form, padded = forms[stack]
        if (use := (id(job.method), padded)) not in methods:
            method = job.method.widened(padded) if wide else job.method
            methods[use] = method, signatures.setdefault(method_signature(method), len(signatures))
        method, signature = methods[use]
        if wide:
            definite[number] = job._replace(method=method)
        groups[form, signature, job.has_colony, rounds_roughly[number]].append(number)

    keys, members = run_keys(request.seed, request.runs), list(groups.values())
    all_forms = [_forms(definite, numbers, encoded) for numbers in members]
    # Where an opening is compiled for fractions anyway, it takes the integers of those sizes too.
    sizes_with_floats = {_opening_size(forms) for forms in all_forms if forms.table_type == np.float64}
    return [
        _batch([definite[n] for n in numbers], numbers, forms, encoded, keys, request, began, sizes_with_floats)
        for numbers, forms in zip(members, all_forms, strict=True)
    ]


def run_keys(seed: int, runs: int) -> np.ndarray:
    return np.stack([np.random.SeedSequence(seed, spawn_key=(k,)).generate_state(2) for k in range(runs)])


def _forms(jobs: list[Job], numbers: list[int], encoded: Encoded) -> DeviceForms:
    stacks, stack_of = np.unique(encoded.stack_of[numbers], return_inverse=True)
    problems = [jobs[number].problem for number in numbers]
    return DeviceForms(problems, [encoded.stacks[stack] for stack in stacks], stack_of, encoded.row_of[numbers])


def _batch(
    jobs: list[Job],
    numbers: list[int],
    forms: DeviceForms,
    encoded: Encoded,
    keys: np.ndarray,
    request: Request,
    began: Beginnings,
    sizes_with_floats: set[int],
) -> Batch:
    methods, bounds = [job.method for job in jobs], [encoded.bounds[number] for number in numbers]
    targets = np.maximum(forms.targets([job.target for job in jobs]), forms.targets(bounds))

    stages, opening_iterations = {}, 0
    if isinstance(methods[0], Auto) and began.with_opening:
        opening_iterations = _OPENING_ITERATIONS.get(forms.padded, 1) if jobs[0].has_colony else MAX_ITERATIONS
        padded = _opening_size(forms)
        # A tiny problem is never rounded, and a large one would hold too much memory as floats.
        may_be_floats = forms.table_type == np.int32 and _OPENING_SIZES[0] < padded <= _OPENING_SIZES[-1]
        stages[OPENING] = Stage(
            forms,
            _openings(methods, encoded.kinds[numbers], padded),
            keys ^ _OPENING_KEY_MASK,
            targets,
            StepCount(growth_at(padded).steps, LATER_STEPS, most_iterations=opening_iterations),
            padded=padded,
            as_floats=may_be_floats and padded in sizes_with_floats,
            with_scales=bool(encoded.rounds_roughly[numbers[0]]),
        )
    if opening_iterations < MAX_ITERATIONS:
        count = StepCount(earlier_iterations=opening_iterations)
        stages[MAIN] = Stage(forms, methods, keys, targets, count, padded=forms.padded)
    batch = Batch(
        jobs, numbers, forms, targets, stages, iteration_limits(jobs, [*stages.values()][-1], request), request
    )
    batch.bounds, batch.begins_at_bound = bounds, encoded.begins_at_bound[numbers]
    return batch


def _opening_size(forms: DeviceForms) -> int:
    return next((size for size in _OPENING_SIZES if size >= forms.padded), forms.padded)


def _openings(autos: list[Method], kinds: np.ndarray, padded: int) -> list[Method]:
    uses = list(zip(map(id, autos), kinds.tolist(), strict=True))
    by_use = {use: opening_for(auto, Kind(use[1]), padded) for use, auto in dict(zip(uses, autos, strict=True)).items()}
    return [by_use[use] for use in uses]
