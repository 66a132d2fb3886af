"""Tells whether two problems are the same one, across processes and releases."""

import hashlib
from collections.abc import Iterator

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import row_blocks
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points


def digest(problem: Problem) -> str:
    """A hash of the matrices, the pins, the mask and the direction. Checkpoints store it, so it must never change.

    Up to `MAX_SIZE` it covers the dense cells, whatever form they are kept in. Above that it covers the forms.
    """
    state = hashlib.sha256(repr((sorted(problem.pins.items()), bool(problem.maximize))).encode())
    for form in problem.forms:
        _add(state, form, problem.size)
    state.update(_mask_bytes(problem) + _further_bytes(problem))
    return state.hexdigest()


def form_digests(problem: Problem) -> list[str]:
    """A hash each of the flow, the distance, the linear term, the mask, and the capacities with further layers."""
    states = [hashlib.sha256() for _ in problem.forms]
    for state, form in zip(states, problem.forms, strict=True):
        _add(state, form, problem.size)
    return [
        state.hexdigest() for state in (*states, *map(hashlib.sha256, (_mask_bytes(problem), _further_bytes(problem))))
    ]


def _further_bytes(problem: Problem) -> bytes:
    """Those of capacities and further layers. A problem that has neither keeps the digest that it always had."""
    state = hashlib.sha256(b"" if problem.capacity is None else problem.capacity.astype("<i8").tobytes())
    for layer in problem.further_layers:
        for form in layer:
            _add(state, form, problem.size)
    return state.digest() if problem.capacity is not None or problem.further_layers else b""


def _mask_bytes(problem: Problem) -> bytes:
    mask = problem.mask
    return b"" if mask is None else f"mask{mask.lists_allowed}".encode() + mask.listed.astype("<i8").tobytes()


def _add(state: "hashlib._Hash", form: "Form | None", size: int) -> None:
    if form is None:
        state.update(b"none")
        return
    state.update(f"{tuple(map(int, form.shape))}{form.dtype}".encode())
    for piece in _cells(form) if size <= MAX_SIZE else _description(form):
        state.update(piece)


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
