"""Exact embeddings of a program in a machine, also after small changes to either."""

import itertools

import networkx
import numpy as np
import pytest
from scipy.sparse import csr_array

import block_problems
import qap_jax as qap
from experiments import machines
from experiments.changes import CHANGES
from experiments.machines import heavy_hex, mapping, shuffled, subtree, torus
from qap_jax.io import generate
from qap_jax.kernels.sparse import encode_sparse
from qap_jax.run.program import programs
from qap_jax.starts.alignment.backtracking import find_embedding
from qap_jax.starts.alignment.subgraphs import embedding_start

pytestmark = pytest.mark.filterwarnings("ignore::qap_jax.io.InputNote")

DEVICE = heavy_hex(7, 15)
FITS = {
    "torus": (torus(6, 11), torus(6, 11)),
    "torus in three dimensions": (torus(4, 5, 6), torus(4, 5, 6)),
    "torus in a hypercube": (torus(8, 16), networkx.hypercube_graph(7)),
    "ring": (networkx.cycle_graph(100), DEVICE),
    "chain": (networkx.path_graph(97), DEVICE),
    "tree": (subtree(DEVICE, 97, np.random.default_rng(0)), DEVICE),
    "several pieces": (networkx.disjoint_union_all([networkx.cycle_graph(12)] * 3 + [networkx.empty_graph(9)]), DEVICE),
}


def start_of(problem):
    return problem.allowed_start(embedding_start(problem, lambda: False))


@pytest.mark.parametrize("seed", range(60))
def test_the_search_finds_an_embedding_exactly_if_there_is_one(seed):
    rng = np.random.default_rng(seed)
    pattern, target = (block_problems.symmetric(rng.random((size, size)) < 0.42) for size in (6, 7))
    pattern = pattern[np.ix_(*[pattern.any(axis=1)] * 2)]
    allowed = rng.random((len(pattern), 7)) < 0.8

    def fits(places):
        return allowed[range(len(pattern)), places].all() and (pattern <= target[np.ix_(places, places)]).all()

    found = find_embedding(csr_array(pattern), csr_array(target), allowed, 10**7, lambda: False)
    assert (found is not None) == any(fits(list(p)) for p in itertools.permutations(range(7), len(pattern)))
    assert found is None or (fits(found) and len(set(found)) == len(found))


@pytest.mark.parametrize("name", FITS)
def test_a_program_that_fits_its_machine_has_every_flow_on_a_link(name):
    rng = np.random.default_rng(0)
    problem = mapping(*FITS[name], rng)
    matching = qap.Problem(*(shuffled(graph, rng) for graph in FITS[name]), maximize=True)
    assert problem.cost(start_of(problem)) == matching.cost(start_of(matching)) == problem.flow.sum()


def test_stray_flows_and_dead_links_spoil_only_themselves():
    rng, program, machine = np.random.default_rng(0), torus(10, 10), torus(10, 10)
    program.add_edges_from([((0, 0), (4, 5)), ((2, 7), (8, 1))])
    problem = mapping(program, machine, rng)
    assert problem.cost(start_of(problem)) <= 400 + 4 * 10
    machine.remove_edges_from([((0, 0), (0, 1)), ((5, 5), (6, 5))])
    problem = mapping(torus(10, 10), machine, rng)
    assert problem.cost(start_of(problem)) == 400 + 4 * 2


@pytest.mark.parametrize("is_exchanged", [False, True])
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_small_change_to_a_hidden_mesh_makes_a_small_change_to_the_start(change, is_exchanged):
    problem = block_problems.hidden_mesh(8, 9)
    problem = qap.Problem(problem.distance, problem.flow) if is_exchanged else problem
    changed, clean_answer = change(problem, start_of(problem), np.random.default_rng(0))
    assert changed.cost(changed.check_assignment(start_of(changed))) < 1.02 * changed.cost(clean_answer)


def test_a_pin_that_no_embedding_keeps_displaces_only_one_other_item():
    problem = block_problems.hidden_mesh(8, 9)
    corner, inner = (np.count_nonzero(problem.flow, axis=1) == degree for degree in (2, 4))
    pinned = qap.Problem(problem.flow, problem.distance, pins={corner.argmax(): start_of(problem)[inner.argmax()]})
    start = pinned.check_assignment(start_of(pinned))
    assert np.count_nonzero(pinned.flow * (pinned.distance[np.ix_(start, start)] > 1)) <= 2 * (2 + 4)


def test_there_is_none_without_a_graph_a_fit_or_time():
    rng = np.random.default_rng(0)
    assert embedding_start(generate("uniform", 60), lambda: False) is None
    assert embedding_start(mapping(networkx.cycle_graph(51), DEVICE, rng), lambda: False) is None
    assert embedding_start(mapping(*FITS["ring"], rng), lambda: True) is None


def test_a_noisy_copy_of_an_irregular_machine_starts_on_it():
    rng, machine = np.random.default_rng(0), networkx.barabasi_albert_graph(400, 3, seed=0)
    program = networkx.Graph([edge for edge in machine.edges if rng.random() < 0.93])
    program.add_edges_from(rng.integers(400, size=(40, 2)).tolist())
    problem = machines.mapping(program, machine, rng)
    with programs.settings():
        encoding = encode_sparse(problem)
    assert problem.cost(encoding.assignment(encoding.instance.initial)) < 1.2 * problem.flow.sum()
