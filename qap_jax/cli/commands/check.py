"""`qap-jax check`."""

from typing import Annotated

import typer

from qap_jax.cli import options, problems
from qap_jax.cli.output import terminal
from qap_jax.errors import InputError

_WRONG = 1


def check(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="INSTANCE SOLUTION", help="The solution is .sln, CSV or JSON. --flow replaces INSTANCE."
        ),
    ],
    *,
    tables: options.Tables,
    reading: options.Reading,
) -> None:
    """Recompute a solution's cost.

    The exit status is 1 if the file states another cost, breaks a pin or uses a forbidden pair.
    """
    from qap_jax.io import best_known, check_solution

    if len(files) != (1 if tables.flow else 2):
        raise InputError("check takes an instance and a solution, or --flow with its locations and a solution")
    problem = problems.load(None if tables.flow else files[0], tables, reading)
    with terminal.notes():
        found = check_solution(files[-1], problem)
    facts = {"instance": problems.describe(problem), "cost": terminal.number(found.cost)}
    terminal.facts(
        {**facts, "terms": problems.term_costs(problem, found.assignment), "best known": best_known(problem)}
    )
    passed = "valid, and states no cost" if found.stated_cost is None else "confirmed"
    terminal.say(f"{files[-1]} is {passed if found.valid else 'wrong'}{':' if found.differences else ''}")
    for difference in found.differences:
        terminal.say(f"  {difference}")
    raise typer.Exit(0 if found.valid else _WRONG)
