"""Reads the problem that a command's arguments and flags name, and describes it."""

import os
import re
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from qap_jax import io
from qap_jax.cli.options import ProblemFlags
from qap_jax.cli.output import terminal
from qap_jax.errors import InputError
from qap_jax.problem import Problem
from qap_jax.problem.names import quote

_GRID = re.compile(r"[0-9]+[xX×][0-9]+")


def load(instance: str | None, flags: ProblemFlags | None = None) -> Problem:
    flags = flags or ProblemFlags()
    if instance is None and not flags.flow:
        raise InputError(
            "give an instance, such as tai50a, or --flow with one of --distance, --coordinates, --grid, --hierarchy "
            "and --topology"
        )
    keywords = asdict(flags)
    keywords.update(flow=flags.flow or None, distance=flags.distance or None)
    keywords["pins"] = [_item_and_location("--pin", text) for text in flags.pins or ()]
    keywords["forbid"] = [_item_and_location("--forbid", text) for text in flags.forbid or ()]
    with suppress(TypeError, ValueError):  # A capacity that is not a number names a column.
        keywords["capacity"] = float(keywords["capacity"])
    if flags.grid is None and _GRID.fullmatch(flags.coordinates or "") and not os.path.exists(keywords["coordinates"]):
        keywords.update(coordinates=None, grid=flags.coordinates)
    with terminal.notes_on_success():
        return io.load(instance, **keywords)


def _item_and_location(flag: str, text: str) -> tuple[str, str]:
    item, _, location = (part.strip() for part in text.rpartition("="))
    if not (item and location):
        raise InputError(f"{flag} takes ITEM=LOCATION, such as Dock=B1 or 0=3, not {quote(text)}")
    return item, location


def describe(problem: Problem) -> str:
    """Write a problem's name, with its size and whatever sets it apart from a plain one."""
    facts = [f"n = {problem.size}"]
    if not problem.n_items == problem.n_locations == problem.size:
        facts = [terminal.counted(problem.n_items, "item"), terminal.counted(problem.n_locations, "location")]
    features = [
        problem.capacity is not None and f"room for {problem.capacity.sum()}",
        problem.terms and f"{len(problem.terms)} {'layers' if problem.further_layers else 'flows'}",
        problem.pins and f"{len(problem.pins)} pinned",
        problem.mask is not None and terminal.counted(problem.mask.forbidden_count, "forbidden pair"),
        problem.forms.linear is not None and "linear costs",
        problem.maximize and "maximising",
    ]
    return f"{problem.name} ({', '.join(facts + [str(feature) for feature in features if feature])})"


def term_costs(problem: Problem, assignment: np.ndarray) -> str | None:
    """List what each flow or layer costs, or return None if the problem has only one."""
    return ", ".join(f"{name} {terminal.number(cost)}" for name, cost in problem.term_costs(assignment).items()) or None
