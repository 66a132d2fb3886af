"""Decides whether a graph matching rewards edges alone ("naive" padding), or absent edges too ("adopted")."""

import numpy as np

from qap_jax.errors import InputError
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import DENSE
from qap_jax.problem.matrices.cells import dense
from qap_jax.problem.matrices.forms import Hierarchy, Points

PADDINGS = ("naive", "adopted")


def padded_graphs(first: Matrix, second: Matrix, padding: object, maximize: bool) -> tuple[Matrix, Matrix]:
    """Return the two graphs, changed so that their product gives the score that the padding asks for.

    Fishkind and others (Seeded graph matching, 2019) write -1 for each absent edge in both graphs. Doing so in the
    smaller alone only halves every score and adds a constant, and leaves the larger sparse.
    """
    if padding not in PADDINGS:
        raise InputError(f"padding must be {' or '.join(map(repr, PADDINGS))}, not {padding!r}")
    if padding == "naive":
        return first, second
    if not maximize or isinstance(second.values, Points | Hierarchy):
        raise InputError("the padding 'adopted' is for matching two graphs, so it needs both, and maximize")
    if first.values.shape[0] <= second.values.shape[0]:
        return _with_absent_edges(first), second
    return first, _with_absent_edges(second)


def _with_absent_edges(graph: Matrix) -> Matrix:
    """Return the dense graph in which each absent edge has minus the weight of an average edge."""
    DENSE.check(graph.values.shape, "the smaller graph, which the padding 'adopted' makes dense")
    cells = dense(graph.values)
    weight = np.abs(cells[cells != 0], dtype=np.float64).mean() if cells.any() else 1
    return graph._replace(values=np.where(cells == 0, -cells.dtype.type(weight), cells))
