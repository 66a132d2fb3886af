"""A job whose linear term holds penalties is searched as another problem, and answered in the user's terms."""

from typing import Any, NamedTuple

import numpy as np

from qap_jax.kernels.encoding import Encoding, completed
from qap_jax.problem import Problem
from qap_jax.problem.feasibility import nearest_allowed
from qap_jax.problem.penalties import Tamed
from qap_jax.run.planning.request import Job


class TamedEncoding(NamedTuple):
    """It stands in for `inner`, which is the dense or the sparse encoding of the tamed problem."""

    inner: Any
    problem: Problem
    offset: int | float

    @property
    def instance(self) -> Any:
        return self.inner.instance

    @property
    def sign(self) -> int:
        return self.inner.sign

    @property
    def shift(self) -> int:
        return self.inner.shift

    def assignment(self, on_device: Any) -> np.ndarray:
        # The tamed problem may have been made square, just as a device form is.
        return Encoding(self.instance, self.problem, self.sign, self.shift).assignment(self.inner.assignment(on_device))

    def cost(self, on_device: Any) -> int | float:
        return self.inner.cost(on_device) + self.offset

    def target(self, cost: float | None) -> Any:
        return self.inner.target(None if cost is None else cost - self.offset)


def tamed_job(job: Job, tamed: Tamed) -> Job:
    """A start that pays a needless penalty gives way to one that does not, which is better whatever else it costs."""
    problem, start = tamed.problem, job.start
    if start is not None and problem.n_items == problem.n_locations:
        start = completed(start, problem.size).astype(np.int64)
    if start is not None and problem.mask is not None:
        start = nearest_allowed(problem.mask, problem.pins, start)
    return job._replace(problem=problem, start=start)
