"""What `solve` prints, saves and draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qap_jax import io
from qap_jax.api.sweep_results.statistics import gap_percent
from qap_jax.cli.output import files, terminal
from qap_jax.cli.output.terminal import counted, number, percent
from qap_jax.cli.problems import describe, term_costs
from qap_jax.problem import UNPLACED, Hierarchy, Problem
from qap_jax.problem.ties import cost_tolerance

if TYPE_CHECKING:
    from qap_jax.api.result import Result

_STOP_REASONS = {
    "iterations": "iteration limit",
    "time_limit": "time limit",
    "target": "target reached",
    "optimal": "proved optimal",
}
# An assignment of more items than this would scroll the summary out of sight.
_MANY_ITEMS = 4096
_MOST_LISTED_MOVES = 30


@dataclass(frozen=True)
class Answer:
    """One instance's result, with what the user asked for."""

    problem: Problem
    start: np.ndarray | None
    result: "Result"
    method: str
    settings: Mapping[str, float | None]
    seed: int

    @cached_property
    def record(self) -> dict[str, Any]:
        """The fields that `--json` prints."""
        problem, result, known = self.problem, self.result, io.best_known(self.problem)
        fields: dict[str, object] = {"method": self.method, "settings": self.settings, "seed": self.seed}
        fields |= {"cost": result.cost, "best_known": known, "gap_percent": gap_percent(result.cost, known)}
        if self.start is not None:
            before = problem.cost(self.start)
            saving = result.cost - before if problem.maximize else before - result.cost
            fields |= {"start_cost": before, "saving": saving, "moved": result.moved}
        if problem.terms:
            fields["term_costs"] = problem.term_costs(result.assignment)
        for name in ("iterations", "stop_reason", "search_seconds", "compile_seconds", "run_costs", "run_iterations"):
            fields[name] = getattr(result, name)
        if len(result.alternatives) > 1:
            fields["alternatives"] = [each._asdict() for each in result.alternatives]
        return io.solution_record(problem, result.assignment, fields)

    @property
    def stop_reason(self) -> str:
        return _STOP_REASONS.get(self.result.stop_reason, self.result.stop_reason)

    def item(self, index: int) -> str:
        return self.problem.items[index] if self.problem.items else str(index)

    def location(self, index: int) -> str:
        if index == UNPLACED:
            return "-"
        return self.problem.locations[index] if self.problem.locations else str(index)


def save(path: str, answers: Sequence[Answer], several: bool) -> None:
    if several:
        files.write_records(path, [answer.record for answer in answers])
    else:
        io.write_solution(path, answers[0].problem, answers[0].result.assignment, answers[0].record)


def draw(path: str, answers: Sequence[Answer]) -> None:
    """Draw the convergence of the answers. A lone answer whose locations have positions gets its layout too."""
    from qap_jax.plots import convergence, costs, layout, style

    problem, result, start_cost = answers[0].problem, answers[0].result, answers[0].record.get("start_cost")
    if len(answers) > 1:
        figure = costs.gaps([answer.problem for answer in answers], [answer.result for answer in answers])
    elif problem.coordinates is None:
        if isinstance(problem.forms.distance, Hierarchy):
            terminal.note(f"{path} shows no layout, since a hierarchy has no positions; --coordinates gives some")
        figure = convergence(problem, result, start_cost=start_cost)
    else:
        figure = style.new_figure(11, 5.2)
        left, right = figure.subplots(1, 2, width_ratios=[2.6, 1])
        layout(problem, result.assignment, axes=left)
        convergence(problem, result, start_cost=start_cost, axes=right)
    files.write_picture(path, figure)


class Printer:
    """Prints answers. Each of several instances has lines of its own, which can come early, and a row in a table."""

    def __init__(self, several: bool, as_json: bool) -> None:
        self._several, self._as_json, self._printed = several, as_json, 0

    def show_new(self, answers: Sequence[Answer]) -> None:
        """Print the own lines of those `answers` that have not been printed yet."""
        new, self._printed = answers[self._printed :], len(answers)
        for answer in new:
            if self._as_json:
                terminal.say_json(answer.record)
            else:
                _show_assignment(answer, answer.record["instance"])
                _show_alternatives(answer)

    def finish(self, answers: Sequence[Answer], saved_to: str | None) -> None:
        """Print all that is left to print."""
        if not (self._several or self._as_json):
            _show_only_answer(answers[0], saved_to)
            return
        self.show_new(answers)
        if not self._as_json:
            _show_table(answers)


def _show_table(answers: Sequence[Answer]) -> None:
    """Print the closing table of several instances."""
    rows = [
        {
            "instance": answer.record["instance"],
            "n": answer.problem.size,
            "cost": number(answer.result.cost),
            "best known": answer.record["best_known"],
            "gap": percent(answer.record["gap_percent"]),
            **({} if answer.start is None else {"saving": number(answer.record["saving"])}),
            "search s": f"{answer.result.search_seconds:.2f}",
            "compile s": f"{answer.result.compile_seconds:.2f}",
            "stopped": answer.stop_reason,
        }
        for answer in answers
    ]
    terminal.say()
    terminal.table(rows, numeric=list(rows[0])[1:-1])


def _show_only_answer(answer: Answer, saved_to: str | None) -> None:
    """Print a summary and the assignment. A long assignment goes above the summary, or is left out if it was saved."""
    is_long = answer.problem.n_items > _MANY_ITEMS
    if is_long and saved_to is None:
        _show_assignment(answer, "assignment")
        terminal.say()
    _show_summary(answer)
    if not is_long:
        terminal.say()
        _show_assignment(answer, "assignment")
        _show_alternatives(answer)
    elif saved_to is not None:
        terminal.say()
        terminal.say(f"the assignment of {answer.problem.n_items} items is in {saved_to}")


def _show_summary(answer: Answer) -> None:
    record, result, gap = answer.record, answer.result, percent(answer.record["gap_percent"])
    settings = [f"{name}={terminal.setting(value)}" for name, value in answer.settings.items()]
    facts = {
        "instance": describe(answer.problem),
        "method": ", ".join([answer.method, *settings, f"seed {answer.seed}"]),
        "cost": number(result.cost),
        "terms": term_costs(answer.problem, result.assignment),
        "best known": f"{record['best_known']} (gap {gap})" if gap else record["best_known"],
    }
    if answer.start is not None:
        share = f" ({100 * record['saving'] / abs(record['start_cost']):.1f}%)" if record["start_cost"] else ""
        facts["start"] = number(record["start_cost"])
        facts["gain" if answer.problem.maximize else "saving"] = f"{number(record['saving'])}{share}"
        facts["moves"] = _describe_moves(answer, answer.start)
    if len(result.run_costs) > 1:
        facts["runs"] = _describe_runs(answer.problem, result)
    facts["stopped"] = f"{answer.stop_reason}, after {counted(result.iterations, 'iteration')}"
    facts["time"] = f"{result.search_seconds:.2f} s search, {result.compile_seconds:.2f} s compile"
    terminal.facts(facts)


def _describe_moves(answer: Answer, start: np.ndarray) -> str:
    moved, now = answer.record["moved"] or [], answer.result.assignment
    moves = [
        f"{answer.item(item)} from {answer.location(start[item])} to {answer.location(now[item])}"
        for item in moved[:_MOST_LISTED_MOVES]
    ]
    others = f" and {len(moved) - len(moves)} more" if len(moved) > len(moves) else ""
    return f"{len(moved)}: {', '.join(moves)}{others}" if moved else "none"


def _describe_runs(problem: Problem, result: "Result") -> str:
    costs, parts = result.run_costs[result.started], []
    if len(costs):
        hits = (abs(costs - result.cost) <= cost_tolerance(problem, result.assignment)).sum()
        parts.append(f"{hits} of {len(costs)} reached this cost; the mean is {costs.mean():.10g}")
    if unstarted := len(result.run_costs) - len(costs):
        parts.append(f"{unstarted} completed no iteration")
    return "; ".join(parts)


def _show_assignment(answer: Answer, title: str) -> None:
    """Print each location's items if there are capacities, a table if there are names, and otherwise one line."""
    problem, assignment = answer.problem, answer.result.assignment.tolist()
    if problem.capacity is not None:
        rows = [
            {"location": location, "filled": f"{len(items)} of {capacity}", "items": ", ".join(map(str, items))}
            for (location, items), capacity in zip(answer.record["occupants"].items(), problem.capacity, strict=True)
        ]
        if left_out := [answer.item(item) for item, location in enumerate(assignment) if location == UNPLACED]:
            rows.append({"location": "-", "filled": "left out", "items": ", ".join(left_out)})
        terminal.table(rows)
    elif problem.items or problem.locations:
        rows = [{"item": answer.item(item), "location": answer.location(at)} for item, at in enumerate(assignment)]
        for item, row in enumerate(rows):
            if answer.start is not None:
                row["start"] = answer.location(answer.start[item])
            row[""] = "pinned" if item in problem.pins else ""
        terminal.table(rows)
    else:
        terminal.say(f"{title} (each item's location, from 0): {' '.join(map(str, assignment))}")


def _show_alternatives(answer: Answer) -> None:
    """Print each alternative after the first, as the items in which it differs from the first."""
    rows = []
    for rank, (assignment, cost) in enumerate(answer.result.alternatives[1:], 2):
        moved = np.flatnonzero(assignment != answer.result.assignment).tolist()
        moves = ", ".join(f"{answer.item(item)}={answer.location(assignment[item])}" for item in moved)
        rows.append({"alternative": rank, "cost": number(cost), "differs in": moves})
    if rows:
        terminal.say()
        terminal.table(rows, numeric=["alternative", "cost"])
