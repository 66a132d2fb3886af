"""The graphs of parallel and quantum computers, and programs that fit them exactly."""

from typing import Any

import networkx
import numpy as np

import qap_jax as qap


def torus(*sides: int) -> Any:
    return networkx.grid_graph(sides, periodic=True)


def heavy_hex(rows: int, columns: int) -> Any:
    """Rows of qubits, of which every fourth is joined to the next row through one more. 7 rows of 15 make 129."""
    device = networkx.Graph()
    for row in range(rows):
        networkx.add_path(device, [(row, column) for column in range(columns)])
        for column in range(2 * (row % 2), columns, 4) if row < rows - 1 else ():
            networkx.add_path(device, [(row, column), (row + 0.5, column), (row + 1, column)])
    return device


def subtree(device: Any, size: int, rng: np.random.Generator) -> Any:
    """A tree of so many of the device's nodes, grown along random links."""
    nodes = list(device)
    root, tree = nodes[rng.integers(len(nodes))], networkx.Graph()
    tree.add_node(root)
    links = list(device.edges(root))
    while len(tree) < size:
        inside, outside = links.pop(rng.integers(len(links)))
        if outside not in tree:
            tree.add_edge(inside, outside)
            links += device.edges(outside)
    return tree


def shuffled(graph: Any, rng: np.random.Generator) -> Any:
    """Its sparse adjacency matrix, in a random order of the nodes."""
    nodes = list(graph)
    return networkx.to_scipy_sparse_array(graph, [nodes[place] for place in rng.permutation(len(nodes))], weight=None)


def mapping(program: Any, machine: Any, rng: np.random.Generator) -> qap.Problem:
    """As `--topology` states it. If the program fits, the optimum is the sum of the flows."""
    return qap.load(flow=shuffled(program, rng), topology=shuffled(machine, rng))
