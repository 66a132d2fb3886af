"""Turns a list of pairs into a sparse matrix, whatever file it came from."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.nodes import NumberedNodes, cleaned, nodes_among
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables.table import Labels, positions
from qap_jax.problem.limits import INT64_MAX, SPARSE, check_entries, largest_magnitude
from qap_jax.problem.matrices.sparse import entry_slots, from_entries, sums
from qap_jax.problem.names import Names, listing, quote
from qap_jax.problem.terms import MOST_TERMS

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class EdgeList(NamedTuple):
    """A sparse matrix as its file gives it: a pair is stored if it is listed with a value, even a value of 0."""

    source: Source
    values: "csr_array"
    rows: Names | None = None
    columns: Names | None = None
    #: Whether the file says that its edges go one way only.
    directed: bool = False
    #: Whether the file's format is that of a matrix, in which a pair that is not stored is 0.
    is_matrix: bool = False
    #: Each layer by its value, if the edges were divided into layers.
    layers: "dict[str, EdgeList] | None" = None


class Pairs(NamedTuple):
    """A file's edges, in their order."""

    #: Each spelling of a node, in the order in which they first appear, or else `NumberedNodes`.
    spellings: Sequence[str]
    #: A row for each edge, with its from and its to as indices into `spellings`.
    ends: np.ndarray
    weights: np.ndarray
    #: False where the weight is blank.
    given: np.ndarray
    #: Names an edge's place in the file, or the place of its end 0 or 1.
    place: Callable[[int, int | None], str]
    #: The weights' title. It is "" if they have no title, and None if each edge counts 1.
    title: str | None
    #: The error for the first bad weight. It is raised last, since a stray name or a lost cell would explain it.
    bad_weight: InputError | None = None
    #: None if the file does not say.
    directed: bool | None = None
    #: The values that divide the edges into layers, and each edge's index among them.
    layers: tuple[Sequence[str], np.ndarray] | None = None

    def error(self, cause: str, edge: int | np.integer, end: int | None = None) -> InputError:
        return InputError(f"{self.place(int(edge), end)}: {cause}")

    def only(self, kept: np.ndarray) -> "Pairs":
        """The edges with these indices, without their layers."""
        edges = self._replace(ends=self.ends[kept], weights=self.weights[kept], given=self.given[kept], layers=None)
        return edges._replace(place=lambda edge, end: self.place(int(kept[edge]), end))


def assembled(pairs: Pairs, source: Source, labels: Labels | None = None) -> EdgeList:
    """The matrix of the listed weights. Both ends name the same nodes, unless `labels` gives the names of each."""
    check_entries(len(pairs.ends), source.name)
    (down, across), rows, columns = _locate(pairs, source, labels)
    if pairs.bad_weight is not None:
        raise pairs.bad_weight
    _check_blank_weights(pairs, source)

    is_square, layers, has_repeats = down is across, {}, False
    both_ways = pairs.directed is False and is_square
    names = (down.names,) * 2 if isinstance(down, NumberedNodes) else (tuple(down), tuple(across))
    for layer, is_in_layer in _edges_by_layer(pairs, source).items():
        # A slice takes all the edges without a copy of them.
        chosen = slice(None) if is_in_layer.all() else is_in_layer
        entries = rows[chosen], columns[chosen], pairs.weights[chosen]
        if both_ways:
            entries = with_reversed(*entries, entries[0] != entries[1])
        values = from_entries(*entries, (len(down), len(across)))
        if values.nnz < len(entries[0]):
            has_repeats = True
            if (clashes := merge_repeats(values, *entries, source)) is not None:
                edge = np.flatnonzero(is_in_layer)[clashes.argmax()]
                pair = " to ".join(quote(pairs.spellings[end]) for end in pairs.ends[edge])
                raise pairs.error(f"{pair} is listed again with another value", edge)
        layers[layer] = EdgeList(source, values, *names, directed=bool(pairs.directed))

    remarks = {
        f" among {len(down)} names": is_square,
        ", each of weight 1": pairs.title is None,
        f", weighted by {quote(pairs.title)}": pairs.title,
        f", in the layers {listing(list(layers))}": pairs.layers is not None,
        "; it is undirected, so each counts both ways": both_ways,
        "; repeated pairs were added up": has_repeats and source.meaning == "flow",
    }
    note(f"{source} was read as a list of {len(pairs.ends)} pairs" + "".join(filter(remarks.get, remarks)))
    return next(iter(layers.values()))._replace(layers=None if pairs.layers is None else layers)


def _locate(
    pairs: Pairs, source: Source, labels: Labels | None
) -> tuple[tuple[Sequence[str], Sequence[str]], np.ndarray, np.ndarray]:
    """The names of the rows and of the columns, and each edge's row and column."""
    if labels is None and isinstance(pairs.spellings, NumberedNodes):
        SPARSE.check((len(pairs.spellings),), source.name)
        return (pairs.spellings, pairs.spellings), pairs.ends[:, 0], pairs.ends[:, 1]
    spellings = list(pairs.spellings)
    names = cleaned(spellings)
    if "" in names and (is_missing := np.array([not name for name in names])[pairs.ends]).any():
        raise pairs.error("a name is missing", *divmod(int(is_missing.argmax()), 2))
    if labels is None:
        nodes, indices = nodes_among(names, source, distinct=names is spellings)
        return (nodes, nodes), indices.take(pairs.ends[:, 0]), indices.take(pairs.ends[:, 1])
    located = [positions(names, known)[pairs.ends[:, end]] for end, known in enumerate(labels)]
    for end, indices in enumerate(located):
        if (is_unknown := indices < 0).any():
            edge = is_unknown.argmax()
            raise pairs.error(f"{quote(names[pairs.ends[edge, end]])} is not among {listing(labels[end])}", edge, end)
    return labels, located[0], located[1]


def _check_blank_weights(pairs: Pairs, source: Source) -> None:
    if blanks := len(pairs.given) - int(np.count_nonzero(pairs.given)):
        if blanks == len(pairs.given):
            raise pairs.error(f"every weight is blank; to count each pair 1, use {source.option('weight', 'none')}", 0)
        others = f", as were {blanks - 1} more" if blanks > 1 else ""
        note(f"{pairs.place(int(pairs.given.argmin()), None)}: the weight is blank, so the pair was left out{others}")


def _edges_by_layer(pairs: Pairs, source: Source) -> dict[str, np.ndarray]:
    """For each layer, which edges are in it and have a weight. A list without layers is one layer."""
    if pairs.layers is None:
        return {"": pairs.given}
    spellings, indices = pairs.layers
    values = cleaned(list(spellings))
    distinct = list(dict.fromkeys(values))
    if len(distinct) > MOST_TERMS:
        raise source.error(f"its {len(distinct)} layers are over the limit of {MOST_TERMS}")
    layer_of = positions(values, distinct)[indices]
    if "" in distinct:
        raise pairs.error("the layer is missing", (layer_of == distinct.index("")).argmax())
    return {value: pairs.given & (layer_of == layer) for layer, value in enumerate(distinct)}


def with_reversed(
    starts: np.ndarray, ends: np.ndarray, weights: np.ndarray, reversed_too: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges, followed by the reverse of each one for which `reversed_too` is true."""
    more_starts, more_ends, more_weights = ends[reversed_too], starts[reversed_too], weights[reversed_too]
    return np.append(starts, more_starts), np.append(ends, more_ends), np.append(weights, more_weights)


def merge_repeats(
    values: "csr_array", rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, source: Source
) -> np.ndarray | None:
    """Correct the repeated pairs in `values`, which SciPy has summed in no fixed order and with no check for overflow.

    Flows add up, and the shortest of several links counts. Other values must agree, and if some do not, the result
    says which entries differ from the last of their pair.
    """
    if source.meaning != "flow":
        slots = entry_slots(values, rows, columns)
        values.data[slots] = weights
        if source.meaning == "topology":
            np.minimum.at(values.data, slots, weights)
        elif (clashes := values.data[slots] != weights).any():
            return clashes
    elif weights.dtype.kind != "i" or largest_magnitude(weights) * len(weights) >= INT64_MAX:
        row_has_repeats = np.bincount(rows, minlength=values.shape[0]) > np.diff(values.indptr)
        entries = np.flatnonzero(row_has_repeats.take(rows))
        slots, ranks = np.unique(entry_slots(values, rows[entries], columns[entries]), return_inverse=True)
        terms = weights[entries]
        if terms.dtype.kind == "i" and np.bincount(ranks, np.abs(terms.astype(float))).max() >= 0.99 * INT64_MAX:
            raise source.error("the sum of a repeated pair is too large for 64-bit integers")
        values.data[slots] = sums(ranks, terms)
    return None
