"""A sweep reports what happened: each run's own story, and comparisons that mean what they say."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy.stats import rankdata, wilcoxon

import driving
import oracles
import qap_jax as qap
from qap_jax import plots
from qap_jax.api.sweep_results import statistics
from qap_jax.io import InputNote
from qap_jax.run.engine.rounds import Rounds

PROBLEM = oracles.random_problem(16)


@pytest.fixture(scope="module")
def optimum():
    return qap.solve(PROBLEM, "mmas-tabu", iterations=300).cost


@pytest.mark.parametrize(("method", "iterations"), [("mmas-tabu", 4), ("rots", 600)])
def test_in_a_sweep_each_run_stops_at_the_target_alone(method, iterations, optimum):
    free, stopping = (qap.sweep(PROBLEM, method, {}, runs=24, iterations=iterations, target=t) for t in (None, optimum))
    assert 0.1 < free.summary()[0]["hit_rate"] == stopping.summary()[0]["hit_rate"] < 0.95
    assert free.results[0][0].run_histories == stopping.results[0][0].run_histories
    for record, history in zip(stopping.records(), free.results[0][0].run_histories, strict=True):
        expected = (history[-1][0],) * 2 if record["cost"] == optimum else (iterations, None)
        assert (record["iterations"], record["iterations_to_target"]) == expected


def test_targets_for_each_problem_and_the_best_known(qaplib):
    problems = [qap.load(qaplib / f"{name}.dat") for name in ("nug12", "chr12a")]
    for target in ("best-known", [578, "best-known"]):
        table = qap.sweep(problems, "mmas-tabu", runs=3, iterations=10**6, target=target)
        assert [record["cost"] for record in table.records()] == [578] * 3 + [9552] * 3
    assert qap.solve(problems[0], "mmas-tabu", iterations=10**6, target="best-known").stop_reason == "target"
    with pytest.raises(qap.InputError, match="no best-known cost"):
        qap.sweep(PROBLEM, "rots", target="best-known")


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("method", "iterations"), [("mmas-2opt", 12), ("rots", 60)])
def test_a_runs_history_is_what_shorter_runs_end_at(method, iterations, maximize, tmp_path):
    problem = qap.Problem(PROBLEM.flow, PROBLEM.distance, maximize=maximize)
    qap.solve(problem, method, iterations=5, runs=4, checkpoint=tmp_path / "search.npz")
    result = qap.solve(problem, method, iterations=iterations, runs=4, checkpoint=tmp_path / "search.npz")
    ends = np.array([qap.solve(problem, method, iterations=k, runs=4).run_costs for k in range(1, iterations + 1)])

    def changes(costs):
        return [(k + 1, cost) for k, cost in enumerate(costs) if k == 0 or cost != costs[k - 1]]

    assert list(map(list, result.run_histories)) == list(map(changes, ends.T))
    assert [point[1:] for point in result.history] == changes(ends.max(axis=1) if maximize else ends.min(axis=1))
    assert (np.diff([point.seconds for point in result.history]) >= 0).all()


def test_work_is_counted_in_moves():
    tabu, descents = (qap.solve(PROBLEM, name, iterations=3, runs=4) for name in ("mmas-tabu", "mmas-2opt"))
    setup = 16 // 3 + 10
    assert tabu.run_work.tolist() == [3 * 5 * (4 * 16 + setup)] * 4
    assert len(set(descents.run_work)) > 1
    assert qap.solve(PROBLEM, "rots", iterations=77).run_work.tolist() == [77]


def test_runs_that_never_began_are_not_data_and_the_cells_share_the_rest(monkeypatch):
    """The clock here is the number of blocks handed out, so that the test does not depend on the machine."""
    driving.fixed_stride(monkeypatch)
    driving.time_in_blocks(monkeypatch, 14)
    with pytest.warns(InputNote, match=r"\d+ of 60 runs completed no iteration"):
        table = qap.sweep(PROBLEM, "mmas-tabu", {"rho": [0.2, 0.5, 0.8]}, runs=20, time_limit=5, chunk_size=1)
    rows = table.summary()
    assert table.unstarted == 60 - len(table.records()) == sum(row["unstarted"] for row in rows) >= 46
    assert max(row["runs"] for row in rows) - min(row["runs"] for row in rows) <= 1
    assert all(row["mean_gap_percent"] < 3 for row in rows)
    assert len({record["iterations"] for record in table.records()}) == 1


def test_under_a_time_limit_cells_get_equal_work_and_not_equal_iterations(monkeypatch):
    driving.fixed_stride(monkeypatch, 2000)
    driving.time_in_blocks(monkeypatch, 200)
    short, long = qap.sweep(PROBLEM, "mmas-tabu", {"steps": [1, 16]}, runs=2, time_limit=5).summary()
    assert short["mean_work"] == pytest.approx(long["mean_work"], rel=0.1)
    assert short["mean_iterations"] > 5 * long["mean_iterations"]


def test_each_batch_of_a_sweep_has_its_own_share_of_the_time(monkeypatch):
    """Every block is made to count for one second. Three of the four cells are in one batch."""
    note_block = Rounds.note_block
    monkeypatch.setattr(Rounds, "expected_seconds", lambda *_: 1)
    monkeypatch.setattr(Rounds, "note_block", lambda *arguments, **keywords: note_block(*arguments, **keywords) * 0 + 1)
    arguments = PROBLEM, ["mmas-tabu", "rots"], {"rho": [0.2, 0.5, 0.8]}
    qap.sweep(*arguments, iterations=1)
    driving.fixed_stride(monkeypatch)
    monkeypatch.setattr("qap_jax.run.hardware.usable_cores", lambda: 1)
    handed = driving.time_in_blocks(monkeypatch, 80)
    qap.sweep(*arguments, time_limit=400)
    assert sum(len(rounds.batch.jobs) == 3 for rounds, _ in handed) == pytest.approx(60, abs=4)


def test_equal_optima_of_fractions_all_count_as_hits(qaplib):
    nug = qap.load(qaplib / "nug12.dat")
    problem = qap.Problem(nug.flow / 7, nug.distance / 3)
    table = qap.sweep(problem, "mmas-tabu", {"rho": [0.5, 0.8]}, runs=16, iterations=100)
    assert len({record["cost"] for record in table.records()}) > 1
    for row in table.summary():
        assert (row["hit_rate"], row["mean_gap_percent"], row["rank"]) == (1, 0, 1.5)
    assert (table.tests()[0]["first_wins"], table.tests()[0]["second_wins"]) == (0, 0)
    reached = qap.sweep(problem, "mmas-tabu", runs=16, iterations=100, target=table.summary()[0]["reference"])
    assert None not in reached.results[0][0].iterations_to_target


@pytest.fixture(scope="module")
def compared():
    problems = [PROBLEM, oracles.random_problem(16, seed=1)]
    return qap.sweep(problems, ["mmas-tabu", "mmas-2opt", "rots"], {}, runs=16, iterations=[20, 10, 3000])


def test_each_method_of_a_list_equals_its_own_solve(compared):
    assert [cell["method"] for cell in compared.cells] == ["mmas-tabu", "mmas-2opt", "rots"]
    assert oracles.same_runs(compared.results[0][2], qap.solve(PROBLEM, "rots", iterations=3000, runs=16))
    twice = qap.sweep(PROBLEM, ["rots", "rots", qap.SingleSearch()], iterations=1)
    assert [cell["method"] for cell in twice.cells] == ["rots", "rots #2", "SingleSearch"]
    with pytest.raises(qap.InputError, match="no parameter 'rh0'"):
        qap.sweep(PROBLEM, ["rots", "mmas-2opt"], {"rh0": [1]})


def test_ranks_intervals_and_tests_are_those_of_the_costs(compared):
    costs = np.array([[result.run_costs for result in row] for row in compared.results])
    gaps = 100 * (costs / costs.min(axis=(1, 2), keepdims=True) - 1)
    ranks = rankdata(costs.mean(axis=2), axis=1)
    assert [row["rank"] for row in compared.summary()] == ranks.ravel().tolist()
    assert [row["mean_rank"] for row in compared.ranking()] == sorted(ranks.mean(axis=0))
    for row in compared.summary() + compared.ranking():
        assert row["bootstrap_low"] <= row["mean_gap_percent"] <= row["bootstrap_high"]
    for test, (first, second) in zip(compared.tests(), itertools.combinations(range(3), 2), strict=True):
        differences = (gaps[:, first] - gaps[:, second]).ravel()
        assert test["mean_difference"] == pytest.approx(differences.mean())
        assert test["p_value"] == pytest.approx(wilcoxon(differences[differences != 0]).pvalue, rel=0.1)
    assert (
        min(test["p_corrected"] for test in compared.tests()) == 3 * min(t["p_value"] for t in compared.tests()) < 0.01
    )


def test_at_equal_work_each_run_is_read_as_a_shorter_one_would_end(compared):
    moves = min(result.run_work.min() for result in compared.results[0])
    tabu, _, rots = compared.summary("equal")[:3]
    iteration = compared.results[0][0].run_work[0] / 20
    for row, method, iterations in ((tabu, "mmas-tabu", moves // iteration), (rots, "rots", moves)):
        assert row["mean_cost"] == qap.solve(PROBLEM, method, iterations=iterations, runs=16).run_costs.mean()
    assert [row["runs"] for row in compared.summary(5)[:3]] == [0, 0, 16]
    assert [row["runs"] for row in compared.summary(5000)[:3]] == [16, 0, 0]
    with pytest.raises(qap.InputError, match="work must be"):
        compared.summary("same")


def test_the_curves_end_at_the_summarys_figures(compared):
    hits, gaps = (plot(compared).axes[0].lines for plot in (plots.run_lengths, plots.gap_against_work))
    rows = compared.summary()[:3]
    assert [line.get_ydata()[-1] for line in hits] == [row["hit_rate"] for row in rows]
    assert [gaps[k].get_ydata()[-1] for k in (0, 2)] == pytest.approx([rows[k]["mean_gap_percent"] for k in (0, 2)])


def test_holms_correction():
    assert statistics.holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])
    assert statistics.holm([0.01, 0.3], family=6) == pytest.approx([0.06, 1])


def test_false_alarms_between_copies_of_one_method_are_as_rare_as_promised():
    """Copies that share their seeds tie in every run, so these have runs of their own. 600 trials of 5% give 30 ± 5."""
    trials, runs = 600, 20
    result = qap.solve(PROBLEM, "mmas-2opt", iterations=1, runs=trials * 3 * runs)

    def table(copies):
        results = tuple(dataclasses.replace(result, run_costs=costs, logs=None) for costs in copies)
        return qap.Sweep((PROBLEM,), tuple({"copy": k} for k in range(len(copies))), (results,), 0)

    def alarm(copies):
        (samples,) = table(copies).samples()
        pairs = itertools.combinations(range(len(copies)), 2)
        return min(statistics.holm([statistics.paired_p_value(samples.differences(*pair)) for pair in pairs])) < 0.05

    copies = result.run_costs.reshape(trials, 3, runs)
    assert 12 <= sum(alarm(three[:2]) for three in copies) <= 45
    assert 12 <= sum(map(alarm, copies)) <= 45
    assert qap.sweep(PROBLEM, ["mmas-2opt"] * 2, runs=runs, iterations=1).tests()[0]["p_corrected"] == 1
