"""A large or sparse problem's device form, and moves that cost the items' degrees. See docs/large-problems.md.

Names are imported on first use, because encoding needs much of SciPy, which a dense problem should not wait for.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qap_jax.kernels.sparse.encoding import encode_sparse as encode_sparse

__all__ = ["encode_sparse"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.encoding"), name)
