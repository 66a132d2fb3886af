"""Draw the picture of docs/concepts.md: two layouts of a workshop, a tabu search on it, and a colony's trails.

Every search here has a fixed seed and a fixed length, so the picture does not depend on the machine's speed.
"""

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qap_jax as qap
from experiments import common
from qap_jax import plots
from qap_jax.io import read_solution
from qap_jax.kernels import Instance, encode

EXAMPLES = common.HERE.parent / "examples"
TABU_MOVES, COLONY_ITERATIONS, SEED = 30, 5, 0
BLUE, ORANGE = "#1f63a8", "#d9622b"


def tabu_costs(instance: Instance) -> np.ndarray:
    """The cost at the instance's start, and after each move of a tabu search from there."""
    search = qap.RobustTabu()
    first = search.start(instance, instance.initial, jax.random.key(SEED))
    move = jax.jit(lambda walk: search.move(instance, walk, jax.numpy.bool_(True)))
    walks = [first]
    for _ in range(TABU_MOVES):
        walks.append(move(walks[-1]))
    return np.array([walk.table.cost for walk in walks])


def colony_trails(instance: Instance) -> np.ndarray:
    """The trails of MMAS after a few iterations, as shares of their upper limit."""
    method = qap.MMAS(ants=5)
    state = method.init(instance, jax.random.key(SEED))
    step = jax.jit(lambda state: method.step(instance, state))
    for _ in range(COLONY_ITERATIONS):
        state = step(state)
    return np.asarray(state.memory.trails)


def draw_tabu_search(axes: Axes, costs: np.ndarray) -> None:
    axes.plot(costs, "o-", color=BLUE, markersize=3.5, label="the current assignment")
    axes.plot(np.minimum.accumulate(costs), "--", color=ORANGE, drawstyle="steps-post", label="the best so far")
    local_optimum = int(np.argmax(np.diff(costs) >= 0))
    axes.annotate(
        "No swap improves this one:\na descent would stop here",
        (local_optimum, costs[local_optimum]),
        xytext=(0.02, 0.03),
        textcoords="axes fraction",
        arrowprops={"arrowstyle": "->", "shrinkB": 5, "relpos": (0.15, 1)},
    )
    axes.set(xlabel="swaps made", ylabel="cost", ylim=(0.88 * costs.min(), None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")


def draw_trails(axes: Axes, problem: qap.Problem, trails: np.ndarray) -> None:
    items, locations = problem.items or (), problem.locations or ()
    image = axes.imshow(trails[: len(items), : len(locations)], cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axes.set_xticks(range(len(locations)), list(map(str, locations)))
    axes.set_yticks(range(len(items)), list(map(str, items)))
    axes.set_xlabel("location")
    axes.figure.colorbar(image, label="strength of the trail")


def main() -> None:
    args = common.parser(__doc__).parse_args()
    problem = qap.load(flow=EXAMPLES / "workshop.csv", coordinates=EXAMPLES / "bays.csv", pins={"Dock": "B1"})
    poor = read_solution(EXAMPLES / "today.csv", problem)
    good = qap.solve(problem, iterations=10).assignment
    instance = encode(problem, poor).instance

    figure = Figure((11, 8), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    plots.layout(problem, poor, axes=panels[0])
    plots.layout(problem, good, axes=panels[1])
    draw_tabu_search(panels[2], tabu_costs(instance))
    draw_trails(panels[3], problem, colony_trails(instance))
    titles = [
        f"1. A poor assignment: heavy flows go far. Cost {problem.cost(poor):,}",
        f"2. A good one: heavy flows are short. Cost {problem.cost(good):,}",
        "3. A tabu search from the poor assignment",
        f"4. A colony's trails after {COLONY_ITERATIONS} iterations",
    ]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    figure.savefig(args.docs / "concepts.png", dpi=100)


if __name__ == "__main__":
    main()
