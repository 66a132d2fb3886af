"""Random instances. Each depends only on its kind, size and seed, on every platform and NumPy version."""

import math
import numbers

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import dense
from qap_jax.problem.matrices.forms import Points

KINDS = ("uniform", "grid", "structured")

# The QAPLIB instances that are `generate("uniform", n, seed=0)`.
NAMED_SIZES = {"tai50a": 50, "tai100a": 100}

_MODULUS = 2**31 - 1


def generate(kind: str, n: int, seed: int = 0) -> Problem:
    """Make a random symmetric instance with zero diagonals.

    Args:
        kind: "uniform" has both matrices uniform in 0 to 99. "grid" has Manhattan distances on a nearly square grid,
            and flows of 1 to 10 between two pairs in three. "structured" has rounded Euclidean distances between
            clustered points, and sparse flows over three powers of ten.
        n: the number of items and of locations.
        seed: which instance to make. With seed 0, the uniform sizes 50 and 100 are QAPLIB's tai50a and tai100a.

    Returns:
        The problem. It has coordinates unless it is uniform.

    >>> generate("uniform", 50).flow[0, :4].tolist()
    [0, 21, 95, 82]
    """
    if kind not in KINDS:
        raise InputError(f"there is no kind of instance called {kind!r}; choose from {', '.join(KINDS)}")
    if not isinstance(n, numbers.Integral) or not 1 <= n <= MAX_SIZE:
        raise InputError(f"the size must be an integer from 1 to {MAX_SIZE}, not {n!r}")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be an integer of at least 0, not {seed!r}")
    n, stream = int(n), _Stream(int(seed))
    pairs, points = n * (n - 1) // 2, None
    if kind == "uniform":
        flow = stream.below(100, pairs)
        distance = _symmetric(stream.below(100, pairs), n)
    elif kind == "grid":
        flow = np.maximum(stream.below(15, pairs) - 4, 0)
        row, column = np.divmod(np.arange(n), math.ceil(n / math.isqrt(n)))
        points = np.stack([column, row], axis=1)
        distance = dense(Points(points, "manhattan"))
    else:
        flow = (1 + stream.below(9, pairs)) * 10 ** stream.below(3, pairs) * (stream.below(5, pairs) < 2)
        centres = stream.below(1000, 2 * math.isqrt(n)).reshape(-1, 2)
        points = centres[stream.below(len(centres), n)] + stream.below(100, 2 * n).reshape(n, 2)
        distance = np.rint(dense(Points(points.astype(np.float64), "euclidean"))).astype(np.int64)
    return Problem(_symmetric(flow, n), distance, coordinates=points, name=f"{kind}{n}-{seed}")


class _Stream:
    """Taillard's generator, x ← 16807 x mod (2³¹ − 1), which starts from 123456789 for seed 0."""

    def __init__(self, seed: int) -> None:
        self._state = (123456788 + seed) % (_MODULUS - 1) + 1

    def below(self, bound: int, count: int) -> np.ndarray:
        """Draw the next `count` integers from 0 to `bound` - 1."""
        states = np.array([self._state], dtype=np.int64)
        while len(states) <= count:  # Multiplying by 16807^k jumps k steps ahead, so each pass doubles the length.
            states = np.concatenate([states, states * pow(16807, len(states), _MODULUS) % _MODULUS])
        self._state = int(states[count])
        return bound * states[1 : count + 1] // _MODULUS


def _symmetric(upper: np.ndarray, n: int) -> np.ndarray:
    matrix = np.zeros((n, n), dtype=np.int64)
    matrix[np.triu_indices(n, 1)] = upper
    return matrix + matrix.T
