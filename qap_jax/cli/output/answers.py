"""What `solve` prints, saves and draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qap_jax.cli.output import files, record_files, terminal
from qap_jax.cli.output.terminal import counted, number, percent
from qap_jax.cli.problems import describe, term_costs

if TYPE_CHECKING:
    from qap_jax.api.result import Result
    from qap_jax.problem import Problem

_REASONS = {
    "iterations": "iteration limit",
    "time_limit": "time limit",
    "target": "target reached",
    "optimal": "proved optimal",
}
# An assignment of more items than this would scroll the summary out of sight.
_MANY_ITEMS = 4096
_MANY_MOVES = 30


@dataclass(frozen=True)
class Answer:
    problem: "Problem"
    result: "Result"
    start: Any
    method: str
    settings: Mapping[str, Any]
    seed: int

    @cached_property
    def record(self) -> dict[str, Any]:
        """The line that `--json` prints."""
        from qap_jax.api.sweep_results.statistics import gap_percent
        from qap_jax.io import best_known, solution_record

        problem, result, known = self.problem, self.result, best_known(self.problem)
        fields: dict[str, Any] = {"method": self.method, "settings": self.settings, "seed": self.seed}
        fields |= {"cost": result.cost, "best_known": known, "gap_percent": gap_percent(result.cost, known)}
        if self.start is not None:
            before = problem.cost(self.start)
            fields |= {
                "start_cost": before,
                "saving": result.cost - before if problem.maximize else before - result.cost,
                "moved": result.moved,
            }
        if problem.terms:
            fields["term_costs"] = problem.term_costs(result.assignment)
        for name in ("iterations", "stop_reason", "search_seconds", "compile_seconds", "run_costs", "run_iterations"):
            fields[name] = getattr(result, name)
        if len(result.alternatives) > 1:
            fields["alternatives"] = [each._asdict() for each in result.alternatives]
        return solution_record(problem, result.assignment, fields)


class Printer:
    """Of several instances, each has lines of its own, which can be printed early, and a row in a closing table."""

    def __init__(self, several: bool, as_json: bool) -> None:
        self.several, self._as_json, self._shown = several, as_json, 0

    def show_early(self, answers: Sequence[Answer]) -> None:
        """The own lines of the next few answers."""
        self._shown += len(answers)
        for answer in answers:
            if self._as_json:
                terminal.say_json(answer.record)
                continue
            _show_assignment(answer, answer.record["instance"])
            if len(answer.result.alternatives) > 1:
                _show_alternatives(answer)

    def show(self, answers: Sequence[Answer], saved_to: str | None) -> None:
        """All that has not been printed of all the answers."""
        if not (self.several or self._as_json):
            _show_one(answers[0], saved_to)
            return
        self.show_early(answers[self._shown :])
        if not self._as_json:
            _show_table(answers)


def _show_one(answer: Answer, saved_to: str | None) -> None:
    if answer.problem.n_items <= _MANY_ITEMS:
        _show_summary(answer)
        terminal.say()
        _show_assignment(answer, "assignment")
        if len(answer.result.alternatives) > 1:
            _show_alternatives(answer)
    elif saved_to is None:
        _show_assignment(answer, "assignment")
        terminal.say()
        _show_summary(answer)
    else:
        _show_summary(answer)
        terminal.say()
        terminal.say(f"the assignment of {answer.problem.n_items} items is in {saved_to}")


def save(path: str, answers: Sequence[Answer], several: bool) -> None:
    from qap_jax.io import write_solution

    if several:
        record_files.write(path, [answer.record for answer in answers])
    else:
        write_solution(path, answers[0].problem, answers[0].result.assignment, answers[0].record)


def draw(path: str, answers: Sequence[Answer]) -> None:
    from qap_jax.plots import convergence, layout
    from qap_jax.plots.history import gaps
    from qap_jax.plots.style import new_figure
    from qap_jax.problem import Hierarchy

    problem, result, start_cost = answers[0].problem, answers[0].result, answers[0].record.get("start_cost")
    if len(answers) > 1:
        figure = gaps([answer.problem for answer in answers], [answer.result for answer in answers])
    elif problem.coordinates is None:
        if isinstance(problem.forms.distance, Hierarchy):
            terminal.note(
                f"{path} shows convergence alone, since a hierarchy has no positions; --coordinates gives some"
            )
        figure = convergence(problem, result, start_cost=start_cost)
    else:
        figure = new_figure(11, 5.2)
        left, right = figure.subplots(1, 2, width_ratios=[2.6, 1])
        layout(problem, result.assignment, axes=left)
        convergence(problem, result, start_cost=start_cost, axes=right)
    files.write_picture(path, figure)


def _show_summary(answer: Answer) -> None:
    record, result = answer.record, answer.result
    runs, gap = len(result.run_costs), percent(record["gap_percent"])
    method = [answer.method, *(f"{name}={terminal.setting(value)}" for name, value in answer.settings.items())]
    facts: dict[str, object] = {
        "instance": describe(answer.problem),
        "method": ", ".join([*method, f"seed {answer.seed}"]),
        "cost": number(result.cost),
        "terms": term_costs(answer.problem, result.assignment),
        "best known": f"{record['best_known']} (gap {gap})" if gap else record["best_known"],
    }
    if answer.start is not None:
        share = f" ({100 * record['saving'] / abs(record['start_cost']):.1f}%)" if record["start_cost"] else ""
        facts["start"] = number(record["start_cost"])
        facts["gain" if answer.problem.maximize else "saving"] = f"{number(record['saving'])}{share}"
        facts["moves"] = _moves(answer)
    if runs > 1:
        facts["runs"] = _hits(answer)
    facts["stopped"] = f"{_reason(result)}, after {counted(result.iterations, 'iteration')}"
    facts["time"] = f"{result.search_seconds:.2f} s search, {result.compile_seconds:.2f} s compile"
    terminal.facts(facts)


def _moves(answer: Answer) -> str:
    problem, result = answer.problem, answer.result
    moved = [] if result.moved is None else result.moved.tolist()
    items, locations = (
        problem.items or range(problem.n_items),
        [*(problem.locations or range(problem.n_locations)), "-"],
    )
    moves = [
        f"{items[item]} from {locations[answer.start[item]]} to {locations[result.assignment[item]]}"
        for item in moved[:_MANY_MOVES]
    ]
    others = f" and {len(moved) - _MANY_MOVES} more" * (len(moved) > _MANY_MOVES)
    return f"{len(moved)}: {', '.join(moves)}{others}" if moved else "none"


def _hits(answer: Answer) -> str:
    from qap_jax.problem.ties import cost_tolerance

    result = answer.result
    costs, unstarted = result.run_costs[result.started], int((~result.started).sum())
    hits = int((abs(costs - result.cost) <= cost_tolerance(answer.problem, result.assignment)).sum())
    parts = [f"{hits} of {len(costs)} reached this cost; the mean is {costs.mean():.10g}"] if len(costs) else []
    return "; ".join(parts + [f"{unstarted} completed no iteration"] * (unstarted > 0))


def _show_alternatives(answer: Answer) -> None:
    """Each by the items that it moves."""
    problem, (best, *others) = answer.problem, answer.result.alternatives
    items, locations = problem.items or range(problem.n_items), problem.locations or range(problem.n_locations)
    rows = []
    for rank, (places, cost) in enumerate(others, 2):
        moved = (places != best.assignment).nonzero()[0]
        moves = ", ".join(f"{items[item]}={'-' if places[item] < 0 else locations[places[item]]}" for item in moved)
        rows.append([rank, number(cost), moves])
    terminal.say()
    terminal.table(["alternative", "cost", "differs in"], rows, numeric=["alternative", "cost"])


def _show_assignment(answer: Answer, title: str) -> None:
    problem, places = answer.problem, answer.result.assignment.tolist()
    if problem.capacity is not None:
        _show_locations(answer)
        return
    if not (problem.items or problem.locations):
        terminal.say(f"{title} (each item's location, from 0): {' '.join(map(str, places))}")
        return
    items, locations = problem.items or range(problem.n_items), problem.locations or range(problem.n_locations)

    def names(indices: Sequence[int]) -> list[object]:
        return [None if index < 0 else locations[index] for index in indices]

    columns: dict[str, Sequence[object]] = {"item": items, "location": names(places)}
    if answer.start is not None:
        columns["start"] = names(answer.start.tolist())
    if problem.pins:
        columns[""] = ["pinned" * (item in problem.pins) for item in range(problem.n_items)]
    terminal.table(list(columns), list(zip(*columns.values(), strict=True)))


def _show_locations(answer: Answer) -> None:
    """Each location with its items, and then those that are left out."""
    problem, assignment = answer.problem, answer.result.assignment
    assert problem.capacity is not None
    rows = [
        [location, f"{len(items)} of {capacity}", ", ".join(map(str, items))]
        for (location, items), capacity in zip(answer.record["occupants"].items(), problem.capacity, strict=True)
    ]
    if left_out := [
        str(item if problem.items is None else problem.items[item]) for item in (assignment < 0).nonzero()[0]
    ]:
        rows.append(["-", "left out", ", ".join(left_out)])
    terminal.table(["location", "filled", "items"], rows)


def _show_table(answers: Sequence[Answer]) -> None:
    rows = []
    for answer in answers:
        record, result = answer.record, answer.result
        row = {"instance": record["instance"], "n": answer.problem.size, "cost": number(result.cost)}
        row |= {"best known": record["best_known"], "gap": percent(record["gap_percent"])}
        row |= {} if answer.start is None else {"saving": number(record["saving"])}
        row |= {"search s": f"{result.search_seconds:.2f}", "compile s": f"{result.compile_seconds:.2f}"}
        rows.append(row | {"stopped": _reason(result)})
    terminal.say()
    terminal.table(list(rows[0]), [list(row.values()) for row in rows], numeric=list(rows[0])[1:-1])


def _reason(result: "Result") -> str:
    return _REASONS.get(result.stop_reason, result.stop_reason)
