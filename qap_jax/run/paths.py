"""Which device form each method works on, and the starts that come with it."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np

from qap_jax.kernels.encoding import encode, encode_dense
from qap_jax.limits import MAX_SIZE
from qap_jax.methods.auto import Auto
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.sparse_annealing import SparseAnnealing
from qap_jax.problem import Problem
from qap_jax.run.request import Job
from qap_jax.starts.totals import by_totals

#: Up to this size the swap table is fast whatever the flows, and needs no start.
SMALL = 256


class Path(Enum):
    TABLE = auto()
    TABLE_FROM_TOTALS = auto()
    PRODUCTS = auto()
    SPARSE = auto()


def path_of(job: Job) -> Path:
    if isinstance(job.method, SparseAnnealing):
        return Path.SPARSE
    if isinstance(job.method, LargeRelaxation):
        return Path.PRODUCTS
    return Path.TABLE_FROM_TOTALS if isinstance(job.method, Auto) and job.problem.size > SMALL else Path.TABLE


def encode_for(path: Path, problem: Problem, start: np.ndarray | None, expired: Callable[[], bool]) -> Any:
    if path is Path.SPARSE:
        # This imports much of SciPy, which a dense problem should not wait for.
        from qap_jax.kernels.sparse import encode_sparse

        return encode_sparse(problem, start, expired)
    if path is Path.TABLE or problem.size > MAX_SIZE:
        return encode(problem, start)
    return encode_dense(problem, by_totals(problem) if start is None else start, for_swaps=path is not Path.PRODUCTS)
