"""`qap-jax check`."""

from typing import Annotated

import typer

from qap_jax import io
from qap_jax.cli import options, problems
from qap_jax.cli.output import terminal
from qap_jax.cli.process import shutdown
from qap_jax.errors import InputError


def check(
    files: Annotated[
        list[str], options.argument("INSTANCE SOLUTION", "The solution is .sln, CSV or JSON. --flow replaces INSTANCE.")
    ],
    tables: options.ProblemFlags,
) -> None:
    """Recompute a solution's cost.

    The exit status is 1 if the file states another cost, breaks a pin or uses a forbidden pair.
    """
    if len(files) != (1 if tables.flow else 2):
        raise InputError("check takes an instance and a solution, or --flow with its locations and a solution")
    problem, solution = problems.load(None if tables.flow else files[0], tables), files[-1]
    with terminal.notes_on_success():
        found = io.check_solution(solution, problem)
    facts = {
        "instance": problems.describe(problem),
        "cost": terminal.number(found.cost),
        "terms": problems.term_costs(problem, found.assignment),
        "best known": io.best_known(problem),
    }
    terminal.facts(facts)
    verdict = "wrong" if not found.valid else "valid, and states no cost" if found.stated_cost is None else "confirmed"
    terminal.say(f"{solution} is {verdict}{':' if found.differences else ''}")
    for difference in found.differences:
        terminal.say(f"  {difference}")
    raise typer.Exit(shutdown.DONE if found.valid else shutdown.CHECK_FAILED)
