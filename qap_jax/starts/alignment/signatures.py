"""Node signatures: numbers that describe a node's surroundings, and that survive the loss of some links."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu

from qap_jax.starts.alignment import TYPICAL_MISFIT
from qap_jax.starts.graphs import undirected

_SIGNATURE_LENGTH, _CANDIDATES = 16, 16
# The signatures' weight, in units of log-likelihood.
_TRUST = 3.0
_WALK_LENGTHS, _MOST_LAYERS = 6, 12
_BLUR_STEPS = (2, 8, 32)
# Counting triangles takes a product with an entry for each walk of two steps. With more walks it is left out.
_MOST_TWO_STEP_WALKS = 2 * 10**7
# The share of links that a trial removes, to learn which combinations of features are steady.
_TRIAL_LOSS = 0.08
# No combination counts as steadier than this share of the mean noise.
_NOISE_FLOOR = 0.01
# Exact neighbours in 16 dimensions take quadratic time, so more nodes than this are compared on a few main axes.
_MOST_EXACT_NODES, _MAIN_AXES = 8192, 6


class Signatures(NamedTuple):
    """A row for each node. A distance of 1 along an axis is about what the loss of a few links would cause."""

    items: np.ndarray
    locations: np.ndarray
    #: For each item, the locations whose signatures are nearest to its own, the nearest first.
    candidates: np.ndarray


def signatures_of(flows: list[csr_array], graphs: list[csr_array], rng: np.random.Generator) -> Signatures:
    """The signatures of two graphs with positive weights, which may be directed. Each is a list of its layers."""
    items, locations = _features_of_layers(flows), _features_of_layers(graphs)
    noise = _features_of_layers([_thinned(graph, rng) for graph in graphs]) - locations
    # A few nodes lose a bridge, and change utterly. They must not set the scale for the rest.
    squares = np.square(noise).sum(axis=1)
    noise /= np.sqrt(np.maximum(squares / (np.median(squares) + 1e-9), 1))[:, None]
    # Make the noise equally large in all directions, and keep those in which the locations then differ most.
    variances, directions = np.linalg.eigh(noise.T @ noise / len(noise))
    whitening = directions / np.sqrt(np.maximum(variances, 0) + _NOISE_FLOOR * variances.mean() + 1e-6)
    items, locations = items @ whitening, locations @ whitening
    main_axes = np.linalg.eigh(locations.T @ locations)[1][:, ::-1][:, :_SIGNATURE_LENGTH]
    items, locations = items @ main_axes, locations @ main_axes
    return Signatures(items.astype(np.float32), locations.astype(np.float32), _nearest(items, locations, rng))


def log_likelihood(misfits: np.ndarray) -> np.ndarray:
    """How likely a match is whose signatures are these squared distances apart, if errors follow Student's t."""
    return -_TRUST * np.log(TYPICAL_MISFIT + misfits)


def _features_of_layers(layers: list[csr_array]) -> np.ndarray:
    """The features of a single layer, or else those of the layers' sum beside those of each of the first layers."""
    if len(layers) == 1:
        return _features(layers[0])
    return np.hstack([_features(graph) for graph in (sum(layers[1:], layers[0]), *layers[:_MOST_LAYERS])])


def _features(graph: csr_array) -> np.ndarray:
    """A row for each node. Each column has mean 0 and spread 1, so that a graph with fewer links looks the same."""
    links = undirected(graph)
    degrees = np.diff(links.indptr).astype(np.float32)
    mean_weight = graph.data.mean() if graph.nnz else 1
    counts = [degrees, graph.sum(axis=0) / mean_weight, graph.sum(axis=1) / mean_weight]

    # Walks that never turn straight back count the nodes at each distance, if the graph is like a tree.
    shorter, walks = degrees, links @ degrees - degrees
    for _ in range(_WALK_LENGTHS):
        counts.append(walks)
        shorter, walks = walks, np.clip(links @ walks - (degrees - 1) * shorter, 0, 1e30)
    triangles = within_two = np.zeros_like(degrees)
    if np.square(degrees, dtype=np.float64).sum() <= _MOST_TWO_STEP_WALKS:
        two_steps = links @ links
        triangles, within_two = (two_steps * links).sum(axis=1) / 2, np.diff((two_steps + links).indptr)
    columns = [np.log1p(count, dtype=np.float64) for count in (*counts, triangles, within_two)]

    # The degrees and the triangles are also averaged over ever wider surroundings.
    blurred = np.log1p(np.stack([degrees, triangles], axis=1))
    for step in range(1, _BLUR_STEPS[-1] + 1):
        blurred = (blurred + 3 * (links @ blurred) / np.maximum(degrees, 1)[:, None]) / 4
        if step in _BLUR_STEPS:
            columns += list(blurred.T)
    features = np.stack(columns, axis=1)
    return (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-4)


def _thinned(graph: csr_array, rng: np.random.Generator) -> csr_array:
    """The graph without a random share of its links. A link that runs both ways is lost both ways."""
    kept = triu(undirected(graph), format="csr")
    kept.data = rng.random(kept.nnz, np.float32) >= _TRIAL_LOSS
    return csr_array(graph * (kept + kept.T))


def _nearest(items: np.ndarray, locations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    from scipy.spatial import KDTree

    is_exact = len(locations) <= _MOST_EXACT_NODES
    axes = _SIGNATURE_LENGTH if is_exact else _MAIN_AXES
    # Without a little noise, equal nodes would all get the same few candidates, and would fill one leaf of the tree.
    items, locations = (side[:, :axes] + rng.normal(0, 1e-3, (len(side), axes)) for side in (items, locations))
    ranks = np.arange(_CANDIDATES) % len(locations) + 1
    return KDTree(locations).query(items, ranks, eps=0 if is_exact else 1)[1]
