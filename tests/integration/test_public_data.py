"""Whole solves of public instances and of files as their users saved them."""

import numpy as np
import pytest
import scipy.optimize

import qap_jax as qap
from qap_jax.run.planning.plan import make_batches
from qap_jax.run.program import programs
from qap_jax.run.request import Job, Request


def test_all_of_qaplib_needs_at_most_20_programs(qaplib):
    jobs = [Job(qap.load(path), qap.MMAS()) for path in qaplib.glob("*.dat")]
    with programs.settings():
        assert len(make_batches(jobs, Request())) <= 20


@pytest.mark.parametrize("name", ["nug12", "chr12a"])
def test_the_default_budget_solves_small_instances(name, qaplib):
    problem = qap.load(qaplib / f"{name}.dat")
    assert qap.solve(problem).cost == qap.best_known(problem)


def test_drosophilas_halves_match_at_least_as_well_as_by_scipy(shared):
    left, right = (shared / "user_files" / f"drosophila_{side}.csv" for side in ("left", "right"))
    problem = qap.load(flow=left, distance=right, maximize=True)
    theirs = scipy.optimize.quadratic_assignment(
        np.pad(problem.flow, (0, 4)), problem.distance, options={"maximize": True}
    )
    assert qap.solve(problem, "relaxation", iterations=1).cost >= theirs.fun
