"""Many problems in one call on two cores: `auto` beside the plain methods and other solvers, and what the host costs.

Each figure is the mean of three seeds, which draw the problems and seed the solvers. pygmtools must be installed.
"""

import argparse
import itertools
import os
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import qap_jax as qap
from experiments import batch_peers, common, families
from qap_jax.io import InputNote

SEEDS, CORES, _PAIRS = 3, 2, 7
Figures = Iterator[dict[str, Any]]


class Collection(NamedTuple):
    count: int  # type: ignore[assignment]
    sizes: range
    #: The problems come from these in turn.
    families: list[families.Family]
    limits: list[int]
    #: The peers get only so many of the problems, each with the seconds that all would get.
    sample: int = 1

    @property
    def sampled(self) -> slice:
        """They are evenly spaced, since `solve_many` gives a last, partial round to its first problems."""
        return slice(None, None, self.count // self.sample)


UNIFORM, MIXED, TINY = "5,000 of n = 20", "300 of n = 20 to 100", "50,000 of n = 10"
MIXED_FAMILIES: list[families.Family] = [
    families.uniform,
    families.uniform,
    families.skewed,
    families.skewed_in_a_plane,
]
COLLECTIONS = {
    UNIFORM: Collection(5000, range(20, 21), [families.uniform], [1, 5, 30], sample=100),
    MIXED: Collection(300, range(20, 101), MIXED_FAMILIES, [1, 5, 30], sample=12),
    TINY: Collection(50_000, range(10, 11), [families.uniform], [5, 30], sample=200),
}
TREES = Collection(2000, range(20, 33), [families.labelled_trees], [5])
SHORT_PLAIN, LONG_PLAIN, LONG_SECONDS = ["mmas-tabu", "rots", "mmas-2opt"], ["mmas-tabu", "rots"], 30
#: One pass of these takes longer than a problem's share of any limit, so the longest limit's result stands for all.
SLOW_PEERS = ("SciPy 2-opt", "pygmtools IPFP", "pygmtools RRWM")
STREAMED, COMPARED = 1_000_000, 20_000


def drawn(collection: Collection, seed: int) -> Iterator[qap.Problem]:
    rng = np.random.default_rng(seed)
    for family in itertools.islice(itertools.cycle(collection.families), collection.count):
        yield family(int(rng.integers(collection.sizes.start, collection.sizes.stop)), rng)


@lru_cache(1)
def problems_of(name: str, seed: int) -> list[qap.Problem]:
    return list(drawn(COLLECTIONS[name], seed))


def ours(name: str, method: str, seconds: int, seed: int) -> Figures:
    problems = problems_of(name, seed)
    compiled = partial(qap.solve_many, problems, method, seed=seed)
    with warnings.catch_warnings(action="ignore", category=InputNote):
        # Any cost meets this target, so the call does little more than load the programs of the first iteration.
        compiled(iterations=1, target=1e18)
        began = time.perf_counter()
        results = compiled(time_limit=seconds)
        used = time.perf_counter() - began
    costs = [result.cost for result in results]
    yield {
        "cost": np.mean(costs),
        "sample_cost": np.mean(costs[COLLECTIONS[name].sampled]),
        "unsearched": sum(not result.started[0] for result in results),
        "used": f"{used:.2f}",
        "compiling": f"{max(result.compile_seconds for result in results):.2f}",
    }


def theirs(name: str, peer: batch_peers.Peer, seconds: int, seed: int) -> Figures:
    collection = COLLECTIONS[name]
    sample = problems_of(name, seed)[collection.sampled]
    costs, used = peer(sample, CORES * seconds / collection.count, seed)
    whole_seconds = used * collection.count / collection.sample / CORES
    yield {"cost": "", "sample_cost": np.mean(costs), "unsearched": 0, "used": f"{whole_seconds:.2f}", "compiling": 0}


def plain_methods(seconds: int) -> list[str]:
    """Descents are ahead of the tabu searches only at the shortest limits."""
    return SHORT_PLAIN if seconds < LONG_SECONDS else LONG_PLAIN


def race(args: argparse.Namespace) -> None:
    ledger = common.Ledger(args.results, "batches")
    peers: dict[str, batch_peers.Peer] = {
        "ACOQAP tabu": partial(batch_peers.acoqap, args.acoqap, "tabu"),
        "ACOQAP 2-opt": partial(batch_peers.acoqap, args.acoqap, "2opt"),
        "SciPy FAQ": partial(batch_peers.scipy_solver, "faq"),
        "SciPy 2-opt": partial(batch_peers.scipy_solver, "2opt"),
        "pygmtools IPFP": partial(batch_peers.pygmtools_solver, "ipfp"),
        "pygmtools RRWM": partial(batch_peers.pygmtools_solver, "rrwm"),
    }

    def limit_of(peer: str, seconds: int) -> int:
        return LONG_SECONDS if peer in SLOW_PEERS else seconds

    limits = {name: [limit for limit in each.limits if limit <= args.longest] for name, each in COLLECTIONS.items()}
    for name in COLLECTIONS:
        for seed, seconds in itertools.product(range(SEEDS), limits[name]):
            key = {"problems": name, "seed": seed}
            for method in ["auto", *plain_methods(seconds)]:
                ledger.measure(partial(ours, name, method, seconds, seed), **key, solver=method, seconds=seconds)
            for peer, solver in peers.items():
                limit = limit_of(peer, seconds)
                ledger.measure(partial(theirs, name, solver, limit, seed), **key, solver=peer, seconds=limit)

    def mean(name: str, solver: str, seconds: int, column: str) -> float:
        return float(
            np.mean([float(row[column]) for row in ledger.select(problems=name, solver=solver, seconds=seconds)])
        )

    plain_table, peer_table = [], []
    for name, seconds in [(each, limit) for each in COLLECTIONS for limit in limits[each]]:
        ours_mean = partial(mean, name, "auto", seconds)
        above = {m: common.gap(mean(name, m, seconds, "cost"), ours_mean("cost")) for m in plain_methods(seconds)}
        best = min(above, key=above.__getitem__)
        # A call that had to load a program is timed without that wait.
        timing = f"{ours_mean('used'):.2f}", f"{ours_mean('compiling'):.2f}", f"{ours_mean('unsearched'):.0f}"
        plain_table.append([name, seconds, *timing, f"{above[best]:+.4f}", f"`{best}`"])
        costs = (mean(name, peer, limit_of(peer, seconds), "sample_cost") for peer in peers)
        peer_table.append([name, seconds, *(f"{common.gap(cost, ours_mean('sample_cost')):+.2f}" for cost in costs)])
    header = [
        "Problems",
        "Limit, s",
        "Call, s",
        "Waiting for programs, s",
        "Unsearched",
        "Best plain method, %",
        "Which",
    ]
    common.show(args.docs, "batches", header, plain_table)
    common.show(args.docs, "batch_peers", ["Problems", "Limit, s", *peers], peer_table)


def optimal_trees(seed: int) -> float:
    results = qap.solve_many(drawn(TREES, seed), time_limit=TREES.limits[0], seed=seed)
    return 100 * float(np.mean([result.stop_reason == "optimal" for result in results]))


def with_an_empty_cache(seed: int) -> float:
    """The first call of a process, which also imports JAX."""
    problems = problems_of(MIXED, seed)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["QAP_JAX_CACHE"] = folder
        began = time.perf_counter()
        qap.solve_many(problems, time_limit=5, seed=seed)
        return time.perf_counter() - began


def tiny_matrices(seed: int) -> np.ndarray:
    return np.array([problem.forms[:2] for problem in drawn(COLLECTIONS[TINY], seed)])


def least_seconds(call: Callable[[], Any], repeats: int = 2) -> float:
    """After a call that compiles."""
    return min(timeit.repeat(call, "gc.enable()", repeat=repeats + 1, number=1)[1:])


def making_and_solving(seed: int) -> float:
    pairs = tiny_matrices(seed)
    return least_seconds(lambda: qap.solve_many([qap.Problem(*pair) for pair in pairs], "mmas-2opt", iterations=1))


def vmapped_search(seed: int) -> float:
    import jax

    flows, distances = jax.device_put(tiny_matrices(seed).astype(np.int32).swapaxes(0, 1))
    keys = jax.random.split(jax.random.key(seed), len(flows))
    batched = jax.jit(jax.vmap(partial(qap.search, method="mmas-2opt", iterations=1, symmetric=True)))
    return least_seconds(lambda: jax.block_until_ready(batched(flows, distances, keys)))


def streaming_gigabytes(seed: int) -> float:
    """The peak is read first. Then the last results are compared with `solve_many`'s."""
    collection, solving = COLLECTIONS[TINY]._replace(count=STREAMED), {"method": "mmas-2opt", "iterations": 1}
    last_problems: list[qap.Problem] = []

    def problems() -> Iterator[qap.Problem]:
        for place, problem in enumerate(drawn(collection, seed)):
            last_problems.extend([problem] * (place >= STREAMED - COMPARED))
            yield problem

    results = itertools.islice(qap.solve_each(problems(), **solving), STREAMED - COMPARED, None)  # type: ignore[arg-type]
    streamed, peak = [(result.cost, result.assignment.tobytes()) for result in results], common.peak_gigabytes()
    together = qap.solve_many(last_problems, **solving)  # type: ignore[arg-type]
    if streamed != [(result.cost, result.assignment.tobytes()) for result in together]:
        raise SystemExit("solve_each and solve_many differ")
    return peak


def one_run(seed: int) -> float:
    return qap.solve(qap.load("tai100a"), "mmas-tabu", iterations=100, seed=seed).search_seconds


def gain_of_a_second_core(seed: int) -> float:
    """The median over pairs of turns, since the machine's speed drifts. The first pair compiles."""
    with common.process_on(1) as alone, common.process_on(CORES) as shared:
        turns = [[pool.submit(one_run, seed).result() for pool in (alone, shared)] for _ in range(_PAIRS + 1)]
    return float(np.median([first / second for first, second in turns[1:]]))


def ratio(
    first: Callable[[int], float], first_cores: int, second: Callable[[int], float], cores: int, seed: int
) -> float:
    return common.apart(first, seed, cores=first_cores) / common.apart(second, seed, cores=cores)


#: Each figure's way of being written, and its measurement for one seed, which is made in a fresh process.
FIGURES: dict[str, tuple[str, Callable[[int], float]]] = {
    "2,000 labelled trees of 20 to 32 nodes, each matched with a shuffled copy: proved optimal in 5 s": (
        "{:.1f}%",
        partial(common.apart, optimal_trees),
    ),
    "The 300 mixed problems with a limit of 5 s and an empty cache": (
        "{:.1f} s",
        partial(common.apart, with_an_empty_cache),
    ),
    "Making 50,000 problems of n = 10 and one iteration of `mmas-2opt`, over `jit(vmap(search))` on one core": (
        "{:.2f}×",
        partial(ratio, making_and_solving, CORES, vmapped_search, 1),
    ),
    "`solve_each` over a million of those: peak memory": ("{:.2f} GB", partial(common.apart, streaming_gigabytes)),
    "One run of `mmas-tabu` on tai100a: two cores against one": ("{:.2f}×", gain_of_a_second_core),
}


def host(args: argparse.Namespace) -> None:
    ledger, table = common.Ledger(args.results, "batches_host"), []
    for name, (form, measure) in FIGURES.items():
        values = []
        for seed in range(SEEDS):
            (row,) = ledger.measure(lambda: [{"value": measure(seed)}], figure=name, seed=seed)  # noqa: B023
            values.append(float(row["value"]))
        table.append([name, form.format(np.mean(values))])
    common.show(args.docs, "batches_host", ["What", "Measured"], table)


def main() -> None:
    parts = {part.__name__: part for part in (race, host)}
    parser = common.parser(__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="only this part")
    parser.add_argument("--acoqap", type=Path, help="for race: its binary")
    parser.add_argument("--longest", type=int, default=LONG_SECONDS, help="for race: leave out longer limits")
    args = parser.parse_args()
    if args.part != "host" and args.acoqap is None:
        parser.error("race needs --acoqap")
    common.pin_to_cores(CORES)
    for part in [parts[args.part]] if args.part else parts.values():
        part(args)


if __name__ == "__main__":
    main()
