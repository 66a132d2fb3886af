"""Tells whether two problems are the same one, across processes and releases."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from qap_jax.problem.definition import Problem
from qap_jax.problem.limits import MAX_SIZE
from qap_jax.problem.matrices.cells import row_blocks
from qap_jax.problem.matrices.forms import Form, Hierarchy, Points


def digest(problem: Problem) -> str:
    """Hash all that decides a problem's answers. Checkpoints store the hash, so the way it is made must never change.

    Args:
        problem: The problem. Up to `MAX_SIZE`, its hash is the same whatever form its matrices are kept in.

    Returns:
        A SHA-256 hash in hexadecimal.
    """
    pins_and_direction = repr((sorted(problem.pins.items()), problem.maximize)).encode()
    return _sha256(chain([pins_and_direction], *_parts(problem))).hex()


def form_digests(problem: Problem) -> list[str]:
    """Hash separately the flow, the distance, the linear term, the mask, and the capacities with the further layers."""
    return [_sha256(part).hex() for part in _parts(problem)]


def _parts(problem: Problem) -> Iterator[Iterable[bytes]]:
    """Yield the bytes of each part. The last two are empty if absent, so that older checkpoints' hashes still match."""
    yield from (_bytes_of(form, problem.size) for form in problem.forms)
    mask = problem.mask
    yield [] if mask is None else [f"mask{mask.lists_allowed}".encode(), mask.listed.astype("<i8").tobytes()]
    capacity = [] if problem.capacity is None else [problem.capacity.astype("<i8").tobytes()]
    layers = [_bytes_of(form, problem.size) for layer in problem.further_layers for form in layer]
    yield [_sha256(chain(capacity, *layers))] if capacity or layers else []


def _bytes_of(form: "Form | None", size: int) -> Iterator[bytes]:
    """Yield a form's dense cells, or in a problem that is too large for that, the arrays that define the form."""
    if form is None:
        yield b"none"
        return
    yield f"{tuple(map(int, form.shape))}{form.dtype}".encode()
    if size <= MAX_SIZE or isinstance(form, np.ndarray):
        yield b"" if size <= MAX_SIZE else b"dense"
        yield from (block.tobytes() for _, block in row_blocks(form))
    elif isinstance(form, Points):
        yield from (f"{form.metric}{form.coordinates.shape}".encode(), form.coordinates.tobytes())
    elif isinstance(form, Hierarchy):
        yield from (f"hierarchy{form.sizes}".encode(), form.distances.tobytes())
    else:
        yield b"sparse"
        # SciPy chooses the width of its indices, so they are hashed at a fixed one.
        yield from (array.tobytes() for array in (form.indptr.astype("<i4"), form.indices.astype("<i4"), form.data))


def _sha256(pieces: Iterable[bytes]) -> bytes:
    state = hashlib.sha256()
    for piece in pieces:
        state.update(piece)
    return state.digest()
