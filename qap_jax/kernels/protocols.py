"""What the dense and the sparse device forms have in common.

An *instance* is a problem as a device holds it: padded, minimised, and in one type of number. An *encoding* is an
instance together with the way back to the user's terms. `Instance` and `Encoding` describe the members in full.
"""

from collections.abc import Callable, Hashable
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np
from jax import Array

#: For code that the host and the device share: NumPy's arrays throughout, or JAX's throughout.
NumPyOrJax = TypeVar("NumPyOrJax", np.ndarray, Array)
Record = TypeVar("Record")


@runtime_checkable
class DeviceInstance(Protocol):
    """An `Instance` or a `SparseInstance`."""

    @property
    def is_sparse(self) -> bool: ...
    @property
    def padded(self) -> int: ...
    @property
    def exact(self) -> bool: ...
    @property
    def size(self) -> Array: ...
    @property
    def movable(self) -> Array: ...
    @property
    def initial(self) -> Array: ...
    @property
    def tolerance(self) -> Array: ...
    @property
    def allowed(self) -> Array | None: ...
    @property
    def place_locations(self) -> Array | None: ...
    @property
    def start_locations(self) -> Array | None: ...

    @property
    def stack_signature(self) -> Hashable:
        """For a stack of instances: all that the shapes of a program depend on, other than the padded size."""

    def canonical_form(self, assignment: np.ndarray) -> bytes:
        """Return a key that is the same for assignments that differ only by interchangeable items or locations."""


@runtime_checkable
class DeviceEncoding(Protocol):
    """An `Encoding`, a `SparseEncoding` or a `TracedEncoding`. Only the last answers in JAX's arrays."""

    @property
    def instance(self) -> DeviceInstance: ...

    def assignment(self, on_device: Array) -> np.ndarray | Array:
        """Translate a device assignment into the user's indices."""

    def cost(self, on_device: Array) -> float | Array:
        """Translate a device cost into the user's terms."""


def host_record(record: Callable[..., Record], *fields: object, **named_fields: object) -> Record:
    """Build a record from NumPy's arrays. Its fields are declared as JAX's, which they become under `jit`."""
    return record(*fields, **named_fields)
