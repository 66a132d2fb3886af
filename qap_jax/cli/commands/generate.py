"""`qap-jax generate`."""

from typing import Annotated

from qap_jax import io
from qap_jax.cli.options import Text, argument, flag
from qap_jax.cli.output import terminal


def generate(
    kind: Annotated[str, argument("KIND", "Choose uniform, grid or structured.")],
    size: Annotated[int, argument("N", "Give the number of items, which is also that of locations.")],
    seed: Annotated[int, flag("N", "Each seed gives another instance.")] = 0,
    output: Annotated[Text, flag("FILE", "Write here instead of to stdout.")] = None,
) -> None:
    """Write a random instance in QAPLIB's format."""
    if output is None:
        terminal.write(io.format_qaplib(io.generate(kind, size, seed)))
    else:
        io.check_writable(output)
        io.write_qaplib(output, io.generate(kind, size, seed))
