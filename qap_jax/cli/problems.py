"""From arguments and flags to problems."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeVar

from qap_jax.cli.options import Reading, Tables
from qap_jax.cli.output import terminal
from qap_jax.errors import InputError
from qap_jax.problem.names import quote

if TYPE_CHECKING:
    from qap_jax.problem import Problem

T = TypeVar("T")

_GRID = re.compile(r"[0-9]+[xX×][0-9]+")


def load(instance: str | None, tables: Tables, reading: Reading) -> "Problem":
    from qap_jax import io

    if instance is None and not tables.flow:
        raise InputError(
            "give an instance, such as tai50a, or --flow with one of --distance, --coordinates, --grid, --hierarchy "
            "and --topology"
        )
    arguments: dict[str, Any] = asdict(tables) | asdict(reading)
    arguments["pins"] = [_pair("--pin", text) for text in tables.pins or ()]
    arguments["forbid"] = [_pair("--forbid", text) for text in tables.forbid or ()]
    arguments.update(flow=tables.flow or None, distance=tables.distance or None)
    with suppress(TypeError, ValueError):
        arguments["capacity"] = float(arguments["capacity"])
    place = tables.coordinates
    if place is not None and tables.grid is None and _GRID.fullmatch(place) and not os.path.exists(place):
        arguments.update(coordinates=None, grid=place)
    with terminal.notes():
        return io.load(instance, **arguments)


def readable(instances: int, read: Callable[[int], T]) -> list[T]:
    """What `read` gives for each place in the list. Refusals are reported; if all are refused, the last raises."""
    loaded, refusals = [], []
    for place in range(instances):
        try:
            loaded.append(read(place))
        except InputError as error:
            refusals.append(str(error))
    refusals = list(dict.fromkeys(refusals))
    for message in refusals if loaded else refusals[:-1]:
        terminal.complain(message)
    if not loaded:
        raise InputError(refusals[-1])
    return loaded


def describe(problem: "Problem") -> str:
    counts = terminal.counted(problem.n_items, "item"), terminal.counted(problem.n_locations, "location")
    facts = [f"n = {problem.size}"] if problem.n_items == problem.n_locations == problem.size else list(counts)
    facts += [] if problem.capacity is None else [f"room for {problem.capacity.sum()}"]
    facts += [f"{len(problem.terms)} {'layers' if problem.further_layers else 'flows'}"] * bool(problem.terms)
    facts += [f"{len(problem.pins)} pinned"] * bool(problem.pins)
    facts += [] if problem.mask is None else [terminal.counted(problem.mask.forbidden_count, "forbidden pair")]
    facts += ["linear costs"] * (problem.forms.linear is not None) + ["maximising"] * problem.maximize
    return f"{problem.name} ({', '.join(facts)})"


def term_costs(problem: "Problem", assignment: Any) -> str | None:
    """None if the problem has one term."""
    return ", ".join(f"{name} {terminal.number(cost)}" for name, cost in problem.term_costs(assignment).items()) or None


def _pair(flag: str, text: str) -> tuple[str, str]:
    item, _, location = (part.strip() for part in text.rpartition("="))
    if not (item and location):
        raise InputError(f"{flag} takes ITEM=LOCATION, such as Dock=B1 or 0=3, not {quote(text)}")
    return item, location
