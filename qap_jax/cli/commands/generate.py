"""`qap-jax generate`."""

from typing import Annotated

import typer

from qap_jax.cli.output import terminal


def generate(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="uniform, grid or structured.")],
    size: Annotated[int, typer.Argument(metavar="N", help="The number of items and of locations.")],
    seed: Annotated[int, typer.Option(metavar="N", help="Each seed gives another instance.")] = 0,
    output: Annotated[str | None, typer.Option(metavar="FILE", help="Write here instead of to stdout.")] = None,
) -> None:
    """Write a random instance in QAPLIB's format."""
    from qap_jax import io

    if output is not None:
        io.check_writable(output)
    problem = io.generate(kind, size, seed)
    if output is None:
        terminal.write(io.format_qaplib(problem))
    else:
        io.write_qaplib(output, problem)
