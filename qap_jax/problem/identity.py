"""Tells whether two problems are the same one, across processes and releases."""

import hashlib
from collections.abc import Iterator

import numpy as np

from qap_jax.limits import MAX_SIZE
from qap_jax.problem.cells import row_blocks
from qap_jax.problem.definition import Problem
from qap_jax.problem.forms import Form, Hierarchy, Points


def digest(problem: Problem) -> str:
    """A hash of the matrices, the pins and the direction. Checkpoints store it, so it must never change.

    Up to `MAX_SIZE` it covers the dense cells, whatever form they are kept in. Above that it covers the forms.
    """
    state = hashlib.sha256(repr((sorted(problem.pins.items()), bool(problem.maximize))).encode())
    for form in problem.forms:
        if form is None:
            state.update(b"none")
            continue
        state.update(f"{tuple(map(int, form.shape))}{form.dtype}".encode())
        for piece in _cells(form) if problem.size <= MAX_SIZE else _description(form):
            state.update(piece)
    return state.hexdigest()


def _cells(form: Form) -> Iterator[bytes]:
    return (block.tobytes() for _, block in row_blocks(form))


def _description(form: Form) -> Iterator[bytes]:
    if isinstance(form, Points):
        yield from (f"{form.metric}{form.coordinates.shape}".encode(), form.coordinates.tobytes())
    elif isinstance(form, Hierarchy):
        yield from (f"hierarchy{form.sizes}".encode(), form.distances.tobytes())
    elif isinstance(form, np.ndarray):
        yield b"dense"
        yield from _cells(form)
    else:
        yield b"sparse"
        # SciPy chooses the width of its indices, so they are hashed at a fixed one.
        yield from (indices.astype("<i4").tobytes() for indices in (form.indptr, form.indices))
        yield form.data.tobytes()
