"""A large or sparse problem's device form, whose moves take a time in proportion to the items' degrees.

Names are imported on first use, because encoding needs much of SciPy, which a dense problem should not wait for.
See docs/large-problems.md.
"""

from typing import TYPE_CHECKING

from qap_jax.system.lazy import importer

if TYPE_CHECKING:
    from qap_jax.kernels.sparse.encoding import encode_sparse as encode_sparse

__all__ = ["encode_sparse"]
__getattr__ = importer(__name__, {"encoding": __all__})
