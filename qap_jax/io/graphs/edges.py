"""From a list of pairs, whatever file it came in, to a sparse matrix."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.nodes import Numbers, cleaned, nodes_among, positions
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import INT64_MAX, SPARSE, check_entries, largest_magnitude
from qap_jax.problem.matrices.sparse import entry_slots, from_entries, sums
from qap_jax.problem.names import Names, listing, quote
from qap_jax.problem.terms import MOST_TERMS

Axes = tuple[Names, Names]


class EdgeList(NamedTuple):
    """A sparse matrix as its file gives it: a pair is stored if it is listed with a value, even a value of 0."""

    matrix: Matrix
    source: str
    #: Whether the file says that its edges go one way only.
    directed: bool = False
    #: Whether it is a matrix by its format, in which a pair that is not stored is 0.
    is_matrix: bool = False
    #: If its edges were parted into layers, each by its value.
    layers: "dict[str, EdgeList] | None" = None


class Pairs(NamedTuple):
    """A file's edges, in their order."""

    #: One for each spelling, in the order in which they first appear; or `Numbers`.
    spellings: Sequence[str]
    #: [edges, 2]: from and to, as indices into `spellings`.
    ends: np.ndarray
    weights: np.ndarray
    #: False where the weight is blank.
    given: np.ndarray
    #: Where an edge is in the file, or one of its two ends.
    place: Callable[[int, int | None], str]
    #: The weights' title; "" if they have none, and None if each edge counts 1.
    title: str | None
    #: The first. It is raised last, since a stray name or a lost cell says more.
    bad_weight: InputError | None = None
    #: None if the file does not say.
    directed: bool | None = None
    #: The values that part the edges into layers, and each edge's index among them.
    layers: tuple[Sequence[str], np.ndarray] | None = None


def assembled(pairs: Pairs, source: Source, label: str, axes: Axes | None = None) -> EdgeList:
    """The matrix of the listed weights. Both ends name the same nodes, unless `axes` gives the names of each."""
    check_entries(len(pairs.ends), label)
    nodes, rows, columns = _located(pairs, label, axes)
    if pairs.bad_weight is not None:
        raise pairs.bad_weight

    if blanks := len(pairs.given) - int(np.count_nonzero(pairs.given)):
        first = pairs.place(int(pairs.given.argmin()), None)
        if blanks == len(pairs.given):
            raise InputError(
                f"{first}: every weight is blank; to count each pair 1, use {source.option('weight', 'none')}"
            )
        note(f"{first}: the weight is blank, so the pair was left out" + f", as were {blanks - 1} more" * (blanks > 1))
    is_square = nodes[0] is nodes[1]
    both_ways = pairs.directed is False and is_square
    names = (nodes[0].names,) * 2 if isinstance(nodes[0], Numbers) else nodes
    located = _Located(pairs, rows, columns, (len(nodes[0]), len(nodes[1])), both_ways)
    chosen = {"": pairs.given} if pairs.layers is None else _edges_by_layer(pairs, label)
    matrices = {name: _matrix(located, is_chosen, source, label) for name, is_chosen in chosen.items()}
    note(
        f"{label} was read as a list of {len(pairs.ends)} pairs"
        + f" among {len(nodes[0])} names" * is_square
        + (", each of weight 1" if pairs.title is None else f", weighted by {quote(pairs.title)}" * bool(pairs.title))
        + f", in the layers {listing(list(chosen))}" * (pairs.layers is not None)
        + "; it is undirected, so each counts both ways" * both_ways
        + "; repeated pairs were added up"
        * (any(repeats for _, repeats in matrices.values()) and source.meaning == "flow")
    )
    lists = {
        name: EdgeList(Matrix(values, *names), label, bool(pairs.directed)) for name, (values, _) in matrices.items()
    }
    return next(iter(lists.values()))._replace(layers=None if pairs.layers is None else lists)


class _Located(NamedTuple):
    pairs: Pairs
    #: Each edge's row and column.
    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]
    both_ways: bool


def _edges_by_layer(pairs: Pairs, label: str) -> dict[str, np.ndarray]:
    assert pairs.layers is not None
    spellings, indices = pairs.layers
    values = cleaned(list(spellings))
    distinct = list(dict.fromkeys(values))
    if len(distinct) > MOST_TERMS:
        raise InputError(f"{label}: its {len(distinct)} layers are over the limit of {MOST_TERMS}")
    layer_of = positions(values, distinct)[indices]
    if "" in distinct:
        raise InputError(f"{pairs.place(int((layer_of == distinct.index('')).argmax()), None)}: the layer is missing")
    return {value: pairs.given & (layer_of == layer) for layer, value in enumerate(distinct)}


def _matrix(located: _Located, is_chosen: np.ndarray, source: Source, label: str) -> tuple[Any, bool]:
    """That of the chosen edges, and whether some pair was repeated."""
    pairs, rows, columns, shape, both_ways = located
    # None stands for all the edges, in their order.
    edges: Any = None if is_chosen.all() else np.flatnonzero(is_chosen)
    weights = pairs.weights
    if edges is not None:
        rows, columns, weights = rows[edges], columns[edges], weights[edges]
    if both_ways:
        edges, links = np.flatnonzero(is_chosen), rows != columns
        edges, weights = np.append(edges, edges[links]), np.append(weights, weights[links])
        rows, columns = np.append(rows, columns[links]), np.append(columns, rows[links])
    values = from_entries(rows, columns, weights, shape)

    repeated = values.nnz < len(weights)
    if repeated and source.meaning == "flow":
        values.data = added_up(values, rows, columns, weights, label)
    elif repeated:
        slots = entry_slots(values, rows, columns)
        values.data[slots] = weights
        if source.meaning == "topology":
            np.minimum.at(values.data, slots, weights)
        elif (clashes := values.data[slots] != weights).any():
            clash = int(clashes.argmax() if edges is None else edges[clashes.argmax()])
            pair = " to ".join(quote(pairs.spellings[end]) for end in pairs.ends[clash])
            raise InputError(f"{pairs.place(clash, None)}: {pair} is listed again with another value")
    return values, repeated


def _located(pairs: Pairs, label: str, axes: Axes | None) -> tuple[Any, np.ndarray, np.ndarray]:
    """The names of the rows and of the columns, and each edge's row and column."""
    if axes is None and isinstance(pairs.spellings, Numbers):
        SPARSE.check((len(pairs.spellings),), label)
        return (pairs.spellings, pairs.spellings), pairs.ends[:, 0], pairs.ends[:, 1]
    spellings = list(pairs.spellings)
    names = cleaned(spellings)
    if "" in names:
        for edge, end in np.argwhere(np.array([not name for name in names])[pairs.ends])[:1].tolist():
            raise InputError(f"{pairs.place(edge, end)}: a name is missing")
    if axes is not None:
        return axes, _indices(pairs, names, 0, axes[0]), _indices(pairs, names, 1, axes[1])
    nodes, indices = nodes_among(names, label, distinct=names is spellings)
    return (nodes, nodes), indices.take(pairs.ends[:, 0]), indices.take(pairs.ends[:, 1])


def added_up(values: Any, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, label: str) -> np.ndarray:
    """The data of `values`, which SciPy has summed from these entries in no fixed order and with no check."""
    if weights.dtype.kind == "i" and largest_magnitude(weights) * len(weights) < INT64_MAX:
        return values.data
    has_repeats = np.bincount(rows, minlength=values.shape[0]) > np.diff(values.indptr)
    entries = np.flatnonzero(has_repeats.take(rows))
    slots, ranks = np.unique(entry_slots(values, rows[entries], columns[entries]), return_inverse=True)
    if (
        weights.dtype.kind == "i"
        and np.bincount(ranks, np.abs(weights[entries].astype(float))).max() >= 0.99 * INT64_MAX
    ):
        raise InputError(f"{label}: the sum of a repeated pair is too large for 64-bit integers")
    values.data[slots] = sums(ranks, weights[entries])
    return values.data


def _indices(pairs: Pairs, names: list[str], end: int, known: Names) -> np.ndarray:
    """Where this end of each pair stands among the known names."""
    indices = positions(names, known)[pairs.ends[:, end]]
    for stray in np.flatnonzero(indices < 0)[:1].tolist():
        raise InputError(
            f"{pairs.place(stray, end)}: {quote(names[pairs.ends[stray, end]])} is not among {listing(known)}"
        )
    return indices
