"""`solve_each` gives `solve_many`'s results from any iterable, a window at a time."""

import gc
import itertools
import signal
import threading
import weakref

import numpy as np
import pytest

import driving
import oracles
import qap_jax as qap
from qap_jax.run.planning import windows

QUICK = {"method": "mmas-2opt", "iterations": 2}
WINDOW = 5


@pytest.fixture(autouse=True)
def short_windows(monkeypatch):
    monkeypatch.setattr(windows, "_MOST_JOBS", WINDOW)


def problems(count=None):
    return (oracles.random_problem(5 + seed % 7 * 3, seed=seed) for seed in itertools.islice(itertools.count(), count))


# The first run to reach a target stops the others wherever they stand, so only one run with a target is repeatable.
@pytest.mark.parametrize(("runs", "easy_target"), [(2, None), (1, 1e18)])
def test_its_results_are_those_of_solve_many(runs, easy_target):
    def arguments(collection):
        starts = (np.arange(problem.size)[::-1] if place % 2 else None for place, problem in enumerate(problems(13)))
        targets = (easy_target if place % 3 == 0 else None for place in range(13))
        return {"runs": runs, "keep": 3, "seed": 4, "start": collection(starts), "target": collection(targets), **QUICK}

    streamed, together = (
        qap.solve_each(problems(13), **arguments(iter)),
        qap.solve_many(problems(13), **arguments(list)),
    )
    for mine, theirs in zip(streamed, together, strict=True):
        assert oracles.same_runs(mine, theirs)
        assert (mine.stop_reason, mine.run_histories) == (theirs.stop_reason, theirs.run_histories)
        assert [each.cost for each in mine.alternatives] == [each.cost for each in theirs.alternatives]
    assert list(qap.solve_each([])) == []


def test_it_holds_one_window_and_closing_it_stops_the_work():
    read, threads = [], set(threading.enumerate())
    source = (read.append(weakref.ref(problem)) or problem for problem in problems())
    results = qap.solve_each(source, **QUICK)
    assert read == []
    kept = list(itertools.islice(results, 4 * WINDOW + 1))
    gc.collect()
    assert len(kept) <= len(read) <= len(kept) + WINDOW
    assert sum(problem() is not None for problem in read) <= WINDOW
    results.close()
    assert (next(results, None), set(threading.enumerate()) - threads) == (None, set())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


TOO_WIDE = qap.Problem([[0, 2**31], [-(2**31), 0]], [[0, 2**30 + 2**29], [-(2**30), 0]])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda: np.eye(3), "expected a Problem"),
        (lambda: qap.Problem([[0, np.nan], [1, 0]], np.eye(2)), "not a finite number"),
        (lambda: TOO_WIDE, "could pass int64"),
    ],
)
def test_a_bad_problem_raises_with_its_position_after_the_results_before_it(bad, cause):
    source = (bad() if place == 7 else problem for place, problem in enumerate(problems()))
    given = []
    with pytest.raises(qap.InputError, match=f"position 7: .*{cause}"):
        given.extend(qap.solve_each(source, **QUICK))
    assert [result.cost for result in given] == [result.cost for result in qap.solve_many(problems(7), **QUICK)]


def test_any_other_error_of_the_source_keeps_its_type():
    given = []
    with pytest.raises(ZeroDivisionError, match="position 2"):
        given.extend(qap.solve_each(((1 // (2 - place) and p) or p for place, p in enumerate(problems())), **QUICK))
    assert len(given) == 2


@pytest.mark.parametrize(
    ("entries", "message"), [(2, "position 2: target has no entry"), (4, "more entries than the 3")]
)
def test_a_column_of_another_length_is_refused(entries, message):
    with pytest.raises(qap.InputError, match=message):
        list(qap.solve_each(problems(3), target=[None] * entries, **QUICK))


@pytest.mark.parametrize("arguments", [{"problems": 3}, {"runs": 0}, {"method": "none"}])
def test_bad_arguments_are_refused_before_the_first_result_is_asked_for(arguments):
    with pytest.raises(qap.InputError):
        qap.solve_each(**{"problems": [], **arguments})


def test_ctrl_c_gives_the_answers_so_far_and_then_raises(monkeypatch):
    sent, given = [], []
    driving.after_each_block(monkeypatch, lambda _: sent or sent.append(signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        given.extend(qap.solve_each(itertools.repeat(oracles.random_problem(9)), "mmas-2opt", iterations=10**9))
    assert {(result.stop_reason, result.searched) for result in given} == {("interrupted", True)}
