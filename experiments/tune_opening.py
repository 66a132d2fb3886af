"""Search the parameters of `auto`'s opening by an evolution strategy, from today's values, and print the new ones.

Each generation meets new problems from experiments/families.py, so no instance is tuned on. A candidate's score is its
gap over the generation's mean gap, averaged over amounts of work. Work is counted, so the result needs no idle machine.
"""

import argparse
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from scipy.special import expit, logit

from experiments import families
from experiments.evolution import evolved
from qap_jax.kernels import CPU_COMPILER_OPTIONS, Instance, encode
from qap_jax.methods import State
from qap_jax.methods.auto import Auto
from qap_jax.methods.auto.opening import LARGEST_UNRELAXED, Opening
from qap_jax.methods.auto.opening_parameters import Kind, opening_for
from qap_jax.methods.colony import Colony
from qap_jax.xla import INT_MAX, iota, map_lanes

FAMILIES = {
    Kind.UNIFORM: [families.uniform],
    Kind.GRID: [families.grid],
    Kind.DOMINATED_IN_A_PLANE: [families.clustered, families.skewed_in_a_plane],
    Kind.DOMINATED: [families.skewed],
    Kind.GRAPHS: [families.trees, families.noisy_graphs, families.labelled_trees],
}
#: For each size, the problems in a generation and the steps that each gets.
TABLES = {
    "tiny": {10: (120, 7), 14: (50, 8)},
    "small": {20: (32, 9), 30: (20, 9)},
    "medium": {36: (8, 17), 52: (6, 14)},
    "large": {70: (5, 11), 100: (4, 8)},
}
#: Each parameter lies between 0 and its ceiling, and is searched as the logit of its share of that.
SEARCH_CEILINGS = {"tenure": 4, "patience": 40, "members": 8, "greed": 8, "restart": 1, "crossing": 1}
SEARCH_CEILINGS |= {"crossed_share": 1, "inherited_share": 1, "mutated_share": 1, "mutated_items": 40}
RELAXATION_CEILINGS = {"relaxing": 1, "other_relaxing": 1, "fewest_steps": 400, "first_beta": 3, "last_beta": 20}
RELAXATION_CEILINGS |= {"learning_rate": 1, "feedback": 3, "noise": 20}
AT_LEAST_ONE = ("members", "fewest_steps")
SPREAD = 0.55
AMOUNTS_OF_WORK = 8
# Gaps far below this share of the cost are all alike, so that a rare miss does not decide a generation.
NEGLIGIBLE_GAP = 5e-4


def counted_run(instance: Instance, colony: Colony, key: Array, steps: int) -> tuple[Array, Array]:
    """The best cost after each step, and the work of each step."""

    def run_ant(state: State, index: Array) -> tuple[Any, Array]:
        ant = colony.search.resume(instance, colony.launch(instance, state, index), INT_MAX)
        return colony.search.report(instance, ant), colony.search.work_done(instance, ant)

    def step(state: State, _: None) -> tuple[State, tuple[Array, Array]]:
        reports, work = map_lanes(partial(run_ant, state), iota(colony.width))
        state = colony.update(instance, state, reports)
        return state, (state.best.cost, work.sum())

    return lax.scan(step, colony.init(instance, key), length=steps)[1]


@partial(jax.jit, static_argnums=3, compiler_options=CPU_COMPILER_OPTIONS)
def costs_and_work(instances: Instance, opening: Opening, keys: Array, steps: int) -> tuple[Array, Array]:
    """`counted_run` for each problem."""
    return map_lanes(lambda instance, key: counted_run(instance, opening, key, steps), instances, keys)


def relative_gaps(by_candidate: list[tuple[Array, Array]]) -> np.ndarray:
    """Each candidate's score, from the costs and the work of its runs."""
    costs, work = np.array(by_candidate, float).swapaxes(0, 1)
    least = costs.min(axis=(0, 2), keepdims=True)
    gaps, spent = ((costs - least) / np.abs(least)).mean(axis=1), work.cumsum(axis=2).mean(axis=1)
    amounts = np.geomspace(spent[:, 0].max(), spent[:, -1].min(), AMOUNTS_OF_WORK)
    at_amounts = np.array([np.interp(amounts, *curve) for curve in zip(spent, gaps, strict=True)]) + NEGLIGIBLE_GAP
    return (at_amounts / at_amounts.mean(axis=0)).mean(axis=1)


def generation_of_problems(kind: Kind, size: int, count: int, rng: np.random.Generator) -> Instance:
    """Problems of one family and one device form, stacked."""
    family = FAMILIES[kind][rng.integers(len(FAMILIES[kind]))]
    by_form: dict[Any, list[Instance]] = {}
    while True:
        instance = encode(family(size, rng)).instance
        alike = by_form.setdefault((instance.flow.dtype, instance.scales is None), [])
        alike.append(instance)
        if len(alike) == count:
            return jax.tree.map(lambda *arrays: np.stack(arrays), *alike)


def tuned(kind: Kind, sizes: dict[int, tuple[int, int]], generations: int, seed: int) -> dict[str, float]:
    rng, first = np.random.default_rng(seed), opening_for(Auto(), kind, max(sizes))
    ceilings = SEARCH_CEILINGS | (RELAXATION_CEILINGS if max(sizes) > LARGEST_UNRELAXED else {})
    if first.local_search.item_tenure > 0:  # Robust Tabu Search then serves only problems with equal items.
        ceilings = {name: ceiling for name, ceiling in ceilings.items() if name != "tenure"} | {"item_tenure": 12}

    def settings(logits: np.ndarray) -> dict[str, float]:
        values = zip(ceilings, expit(logits) * list(ceilings.values()), strict=True)
        return {name: max(float(value), 1 if name in AT_LEAST_ONE else 0.01) for name, value in values}

    def scores(generation: int, offspring: np.ndarray) -> np.ndarray:
        size = list(sizes)[generation % len(sizes)]
        count, steps = sizes[size]
        instances = generation_of_problems(kind, size, count, rng)
        keys = rng.integers(2**32, size=(count, 2), dtype=np.uint32)
        candidates = (jax.tree.map(np.float32, first.replace(**settings(logits))) for logits in offspring)
        return relative_gaps([costs_and_work(instances, candidate, keys, steps) for candidate in candidates])

    shares = np.clip([first.settings()[name] / ceiling for name, ceiling in ceilings.items()], 1e-3, 0.99)
    return settings(evolved(logit(shares), scores, generations, SPREAD, rng))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--kinds", nargs="+", choices=Kind.__members__, default=list(Kind.__members__))
    parser.add_argument("--generations", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with jax.enable_x64():
        # Small graphs are searched as medium ones.
        for kind in (kind for kind in args.kinds if (args.table, kind) != ("small", "GRAPHS")):
            values = tuned(Kind[kind], TABLES[args.table], args.generations, args.seed)
            print(args.table, kind, {name: float(f"{value:.2g}") for name, value in values.items()}, flush=True)


if __name__ == "__main__":
    main()
