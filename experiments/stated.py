"""Problems as people state them: few moves, teams in pods, products in bays, and graphs with types of edge.

It runs on two cores. Each figure is the mean of three seeds.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import networkx
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import block_diag, csr_array, triu

import qap_jax as qap
from experiments import common, families, machines
from qap_jax.io import InputNote

SEEDS, CORES = 3, 2
Figures = Iterator[dict[str, Any]]

EXAMPLES = common.HERE.parent / "examples"
BOUND, SHORT_SECONDS, LONG_SECONDS, LONG_RUNS = 5, 2, 60, 10
TEAM, FAMILIES, FAMILY, AISLES, BAYS_IN_AN_AISLE, WAREHOUSE_SECONDS = 5, 800, 30, 30, 30, 30
TORUS_SIDE, TYPES, TORUS_SECONDS = 30, 3, 15


def workshop(args: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    from qap_jax.plots import style

    problem = qap.load(flow=EXAMPLES / "workshop.csv", coordinates=EXAMPLES / "bays.csv", pins={"Dock": "B1"})
    today = qap.io.read_solution(EXAMPLES / "today.csv", problem)
    bounds = range(problem.n_items)
    results = qap.solve_many([problem] * len(bounds), start=[today] * len(bounds), max_moves=bounds, time_limit=2)
    savings = [100 * (1 - result.cost / problem.cost(today)) for result in results]
    rows = [["Cost", *(f"{result.cost:,}" for result in results)]]
    common.show(args.docs, "stated_workshop", ["Most moves", *map(str, bounds)], rows)

    figure = Figure((6, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(bounds, savings, marker="o", color=style.BLUE)
    axes.set(xlabel="most moves allowed", ylabel="saving, %", xticks=bounds)
    style.set_title(axes, "What each further move saves")
    style.quiet_frame(axes)
    figure.savefig(args.docs / "moves.png", dpi=110)


def five_moves(args: argparse.Namespace) -> None:
    """The long runs all have the first seed's start."""
    problem, ledger = common.find("sko100a"), common.Ledger(args.results, "stated_moves")
    start = np.random.default_rng(0).permutation(problem.size)

    def cost(seconds: int, seed: int) -> int:
        def measure() -> Figures:
            yield {"cost": qap.solve(problem, start=start, max_moves=BOUND, time_limit=seconds, seed=seed).cost}

        return int(ledger.measure(measure, seconds=seconds, seed=seed)[0]["cost"])

    short = [cost(SHORT_SECONDS, LONG_RUNS + seed) for seed in range(LONG_RUNS)]
    best = min(cost(LONG_SECONDS, seed) for seed in range(args.long_runs))
    header = ["The start", f"Best of {args.long_runs} runs of 60 s", "Runs of 2 s that match it"]
    row = [f"{problem.cost(start):,}", f"{best:,}", f"{sum(each <= best for each in short)} of {LONG_RUNS}"]
    common.show(args.docs, "stated_moves", header, [row])


def teams(count: int, seed: int) -> Figures:
    """They sit at random in pods along a corridor."""
    team_of, start = np.arange(count * TEAM) // TEAM, np.random.default_rng(seed).permutation(count * TEAM) // TEAM
    problem = qap.load(flow=team_of[:, None] == team_of, grid=(1, count), capacity=TEAM)
    result, sitting = qap.solve(problem, start=start, time_limit=10, seed=seed), np.zeros((count, count), int)
    np.add.at(sitting, (team_of, start), 1)
    fewest = count * TEAM - sitting[linear_sum_assignment(sitting, maximize=True)].sum()
    assert result.moved is not None
    yield {"figure": result.cost, "other": len(result.moved) - fewest, "seconds": result.search_seconds}


def _aisles() -> np.ndarray:
    """The way between two aisles leads round their front or their back."""
    aisle, depth = np.divmod(np.arange(AISLES * BAYS_IN_AN_AISLE), BAYS_IN_AN_AISLE)
    around = np.minimum(depth[:, None] + depth + 2, 2 * BAYS_IN_AN_AISLE - depth[:, None] - depth)
    return np.where(aisle[:, None] == aisle, abs(depth[:, None] - depth), around + 3 * abs(aisle[:, None] - aisle))


def _product_families(rng: np.random.Generator) -> csr_array:
    """Half of the pairs in a family are ordered together."""
    shape = FAMILY, FAMILY
    flow = csr_array(
        block_diag([np.triu(rng.integers(1, 10, shape) * (rng.random(shape) < 0.5), 1) for _ in range(FAMILIES)])
    )
    order = rng.permutation(flow.shape[0])
    return flow[order][:, order]


def warehouse(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    problem = qap.Problem(_product_families(rng), _aisles(), capacity=FAMILY)
    result = qap.solve(problem, time_limit=WAREHOUSE_SECONDS, seed=seed)
    at_random = problem.cost(rng.permutation(problem.size)[: problem.n_items] // FAMILY)
    yield {"figure": result.cost / at_random, "other": common.peak_gigabytes(), "seconds": result.search_seconds}


def warehouse_with_a_depot(seed: int) -> Figures:
    """Each product is fetched from the first bay as often as Zipf's law says."""
    rng, distance = np.random.default_rng(seed), _aisles()
    demand = 1 + 100_000 // (1 + rng.permutation(FAMILIES * FAMILY))
    problem = qap.Problem(_product_families(rng), distance, np.outer(demand, distance[0]), capacity=FAMILY)
    by_demand = np.argsort(distance[0]).repeat(FAMILY)[np.argsort(np.argsort(-demand))]
    result = qap.solve(problem, time_limit=WAREHOUSE_SECONDS, seed=seed)
    yield {
        "figure": result.cost / problem.cost(by_demand),
        "other": common.peak_gigabytes(),
        "seconds": result.search_seconds,
    }


def typed_torus(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    edges = triu(networkx.to_scipy_sparse_array(machines.torus(TORUS_SIDE, TORUS_SIDE)), format="coo")
    types, truth = rng.integers(TYPES, size=edges.nnz), rng.permutation(TORUS_SIDE**2)
    layers = [csr_array((types == each, (edges.row, edges.col)), edges.shape) for each in range(TYPES)]
    layers = [layer + layer.T for layer in layers]
    problem = qap.Problem([layer[truth][:, truth] for layer in layers], layers, maximize=True)
    result = qap.solve(problem, time_limit=TORUS_SECONDS, seed=seed)
    right = np.mean(result.assignment == truth)
    yield {"figure": right, "other": result.cost / problem.cost(truth), "seconds": result.search_seconds}


def move_on_layers(method: str, seed: int) -> Figures:
    """The time of an iteration on three layers over that on one. Sparse layers share the one's links."""
    rng = np.random.default_rng(seed)
    size, iterations = (2000, 30) if method == "sparse-annealing" else (100, 100_000)
    links = families.symmetric(rng.random((size, size)) < (10 / size if method == "sparse-annealing" else 1))
    flows, distances = ([families.uniform_matrix(size, rng) for _ in range(TYPES)] for _ in range(2))

    def seconds(layers: int) -> float:
        problem = qap.Problem([flow * links for flow in flows[:layers]], distances[:layers])
        times = []
        for count in (1, 1, 1 + iterations):
            began = time.perf_counter()
            qap.solve(problem, method, iterations=count, seed=seed)
            times.append(time.perf_counter() - began)
        return times[2] - times[1]

    yield {"figure": seconds(TYPES) / seconds(1), "other": 0, "seconds": 0}


CASES: dict[str, tuple[Callable[[int], Figures], str]] = {
    "12 teams of five, regrouped": (
        partial(teams, 12),
        "Cost {figure:.0f}, with {other:.0f} moves more than the fewest",
    ),
    "40 teams": (partial(teams, 40), "Cost {figure:.0f}, with {other:.0f} moves more than the fewest"),
    "400 teams": (partial(teams, 400), "Cost {figure:.0f}, with {other:.0f} moves more than the fewest"),
    "24,000 products in 800 families, into 900 bays of 30": (
        warehouse,
        "{figure:.4f} of a random plan's cost; {other:.2f} GB",
    ),
    "The same with skewed demand at a depot": (
        warehouse_with_a_depot,
        "{figure:.3f} of sorting by demand; {other:.2f} GB",
    ),
    "A 30 × 30 torus with three types of edge, on a copy": (typed_torus, "{figure:.1%} of nodes right"),
    "A move of `rots` on three layers, n = 100": (partial(move_on_layers, "rots"), "{figure:.1f} times that on one"),
    "A sparse move on three layers, n = 2,000": (
        partial(move_on_layers, "sparse-annealing"),
        "{figure:.1f} times that on one",
    ),
}


def _all_seeds(name: str) -> list[dict[str, Any]]:
    return [row for seed in range(SEEDS) for row in CASES[name][0](seed)]


def large_cases(args: argparse.Namespace) -> None:
    """Each has a process of its own, whose peak memory is its own."""
    ledger, table = common.Ledger(args.results, "stated"), []
    for name, (_, wording) in CASES.items():
        rows = ledger.measure(partial(common.apart, _all_seeds, name), case=name)
        means = {column: np.mean([float(row[column]) for row in rows]) for column in ("figure", "other", "seconds")}
        table.append([name, wording.format(**means), f"{means['seconds']:.1f}" if means["seconds"] else ""])
    common.show(args.docs, "stated", ["Problem", "Result", "Seconds"], table)


def main() -> None:
    parts = {"workshop": workshop, "moves": five_moves, "cases": large_cases}
    parser = common.parser(__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="only this part")
    parser.add_argument(
        "--long-runs", type=int, default=LONG_RUNS, help="how many runs of 60 s the short ones must match"
    )
    args = parser.parse_args()
    common.pin_to_cores(CORES)
    warnings.simplefilter("ignore", InputNote)
    for part in [parts[args.part]] if args.part else parts.values():
        part(args)


if __name__ == "__main__":
    main()
