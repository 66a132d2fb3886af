"""Which device form each method works on, and the starts that come with it."""

import time
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

from qap_jax.errors import InputError
from qap_jax.kernels.encoding import check_fits_a_table, encode_many, with_prior
from qap_jax.methods.auto import Auto
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.sparse_annealing import SparseAnnealing
from qap_jax.problem.penalties import tamed
from qap_jax.run.planning.presolve import TamedEncoding, tamed_job
from qap_jax.run.planning.request import Job
from qap_jax.starts.for_tables import SMALLEST_MESH, table_start
from qap_jax.starts.induced import induced_copy


class Path(Enum):
    TABLE = auto()
    TABLE_WITH_START = auto()
    PRODUCTS = auto()
    SPARSE = auto()


def path_of(job: Job) -> Path:
    if isinstance(job.method, SparseAnnealing):
        return Path.SPARSE
    if isinstance(job.method, LargeRelaxation):
        return Path.PRODUCTS
    return Path.TABLE_WITH_START if isinstance(job.method, Auto) and job.problem.size >= SMALLEST_MESH else Path.TABLE


def encode_jobs(jobs: Sequence[Job], time_limit: float) -> tuple[list[Any], list[float]]:
    """Each job's encoding, and the seconds that its starts took. Jobs that differ only in their methods share one."""
    starts = (None if job.start is None else job.start.tobytes() for job in jobs)
    kinds = [(job.problem, start, path_of(job), job.prior is None) for job, start in zip(jobs, starts, strict=True)]
    firsts = {kind: number for number, kind in reversed(list(enumerate(kinds)))}
    distinct = sorted(firsts.values())
    tamings = {number: tamed(jobs[number].problem) for number in distinct if not jobs[number].plain_penalties}
    searched = {number: jobs[number] for number in distinct}
    searched |= {number: tamed_job(jobs[number], taming) for number, taming in tamings.items() if taming is not None}

    plain = [number for number in distinct if kinds[number][2] is Path.TABLE]
    encoded = encode_many([searched[number].problem for number in plain], [searched[number].start for number in plain])
    encodings: dict[int, Any] = dict(zip(plain, encoded, strict=True))
    seconds, deadline = [0.0] * len(jobs), time.perf_counter() + time_limit
    for number in distinct:
        if number not in encodings:
            began = time.perf_counter()
            encodings[number] = _with_starts(searched[number], deadline)
            seconds[number] = time.perf_counter() - began

    def own_encoding(job: Job, first: int) -> Any:
        encoding = encodings[first] if job.prior is None else with_prior(encodings[first], job.prior)
        taming = tamings.get(first)
        return encoding if taming is None else TamedEncoding(encoding, job.problem, taming.offset)

    return [own_encoding(job, firsts[kind]) for job, kind in zip(jobs, kinds, strict=True)], seconds


def _with_starts(job: Job, deadline: float) -> Any:
    def expired() -> bool:
        return time.perf_counter() >= deadline

    if job.start is None and job.prior is None:
        # It finds all or nothing, so it must leave time for a search.
        halfway = (time.perf_counter() + deadline) / 2
        job = job._replace(start=induced_copy(job.problem, lambda: time.perf_counter() >= halfway))
    if path_of(job) is Path.SPARSE:
        if job.prior is not None:
            raise InputError("sparse annealing has no trails to multiply a prior into; give a start instead")
        # This imports much of SciPy, which a dense problem should not wait for.
        from qap_jax.kernels.sparse import encode_sparse

        return encode_sparse(job.problem, job.start, expired)
    check_fits_a_table(job.problem)
    start = table_start(job.problem, expired) if job.start is None and job.prior is None else job.start
    return encode_many([job.problem], [start], for_swaps=path_of(job) is not Path.PRODUCTS)[0]
