"""The colony's quality at a fixed amount of work, which needs no clock."""

import driving
import qap_jax as qap
from qap_jax.io import generate


def test_four_iterations_of_the_colony_are_as_good_as_they_were(monkeypatch):
    """Other seeds give gaps of up to 0.89% and 0.014%. A quarter of the effort gives 1.15% and 0.07%."""
    driving.without_opening(monkeypatch)
    uniform, grid = qap.solve_many([qap.load("tai50a"), generate("grid", 49)], iterations=4, runs=12, chunk_size=1)
    assert uniform.run_costs.mean() < 1.0100 * qap.best_known(qap.load("tai50a"))
    assert grid.run_costs.mean() < 1.0004 * 33146
