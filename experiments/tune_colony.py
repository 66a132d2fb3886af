"""Search the priors of `auto`'s colony by an evolution strategy, from today's values, and print the new ones.

They are in qap_jax/methods/auto, with a set for each kind of problem. Each generation meets one of the kind's
instances, shuffled afresh. A candidate's score is its gap over the generation's mean gap, averaged over amounts of
work. Work is counted, so the result needs no idle machine.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from experiments import common
from experiments.evolution import evolved
from experiments.tune_opening import counted_run, relative_gaps
from qap_jax.kernels import CPU_COMPILER_OPTIONS, Instance, encode
from qap_jax.methods.auto import Auto, strategy_priors
from qap_jax.methods.auto.strategy_priors import StrategyPriors
from qap_jax.xla import map_lanes

#: Every instance that the priors were tuned on, by its kind. A figure of quality on any of them is not a held-out one.
INSTANCES = {
    "GRID": ["sko49", "sko56", "sko64", "sko72", "sko81", "sko90", *(f"sko100{each}" for each in "abcde"), "tho150"],
    "SMALL_DOMINATED": ["tai35b", "tai40b", "tai50b", "tai60b", "kra30a", "kra30b", "ste36a", "bur26b", "chr25a"],
    "LARGE_DOMINATED": ["tai80b", "tai100b", "tai150b", "tai75e01"],
    "SMALL_RANDOM": ["tai35a", "tai40a", "tai50a", "tai60a"],
    "LARGE_RANDOM": ["tai80a", "tai100a"],
}
SPREAD = 0.35


@partial(jax.jit, static_argnums=3, compiler_options=CPU_COMPILER_OPTIONS)
def costs_and_work(instance: Instance, priors: StrategyPriors, keys: Array, iterations: int) -> tuple[Array, Array]:
    """For each key, the best cost after each iteration of a colony with these `priors`, and each iteration's work."""

    class Candidate(Auto):
        def strategy_priors(self, instance: Instance) -> StrategyPriors:
            return priors

    return map_lanes(lambda key: counted_run(instance, Candidate(), key, iterations), keys)


def tuned(kind: str, args: argparse.Namespace) -> StrategyPriors:
    rng = np.random.default_rng(args.seed)
    values, as_habits = ravel_pytree(
        StrategyPriors(*(by_kind[getattr(strategy_priors, kind)] for by_kind in strategy_priors.KINDS))
    )
    # The zeros fill up rows of odds, and stand for no option.
    is_tuned = np.asarray(values) > 0

    def priors(logarithms: np.ndarray) -> Any:
        changed = np.zeros(len(values), np.float32)
        changed[is_tuned] = np.exp(logarithms)
        return as_habits(jax.numpy.asarray(changed))

    def scores(generation: int, candidates: np.ndarray) -> np.ndarray:
        name = INSTANCES[kind][generation % len(INSTANCES[kind])]
        instance = encode(common.disguised(common.find(name, args.instances), int(rng.integers(2**30)))).instance
        keys = rng.integers(2**32, size=(args.runs, 2), dtype=np.uint32)
        return relative_gaps([costs_and_work(instance, priors(each), keys, args.iterations) for each in candidates])

    return priors(evolved(np.log(np.asarray(values)[is_tuned]), scores, args.generations, SPREAD, rng))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=INSTANCES, default=list(INSTANCES))
    parser.add_argument("--instances", type=Path, nargs="*", default=[], help="folders that hold tai75e01.dat")
    parser.add_argument("--generations", type=int, default=60)
    parser.add_argument("--iterations", type=int, default=30, help="of each run")
    parser.add_argument("--runs", type=int, default=4, help="of each candidate in each generation")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with jax.enable_x64():
        for kind in args.kinds:
            found = tuned(kind, args)._asdict()
            print(kind, {name: np.asarray(value, float).round(2).tolist() for name, value in found.items()}, flush=True)


if __name__ == "__main__":
    main()
