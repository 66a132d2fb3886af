"""`qap-jax download`."""

from typing import Annotated

import typer

from qap_jax.cli.output import terminal
from qap_jax.system import interrupts


def download(
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="Another tar or zip archive of .dat files.")
    ] = None,
    sha256: Annotated[
        str | None, typer.Option(metavar="HASH", help="The archive's hash. That of the default address is built in.")
    ] = None,
) -> None:
    """Put QAPLIB in the user's cache, where names find it.

    This is the only command that fetches anything.
    """
    from qap_jax import io

    interrupts.current().leave = interrupts.unwind  # So that a part of the archive is removed.
    paths = io.download(io.QAPLIB_URL if url is None else url, sha256=sha256)
    instances = sum(path.suffix == ".dat" for path in paths)
    found = f"{terminal.counted(instances, 'instance')} and {terminal.counted(len(paths) - instances, 'solution')}"
    terminal.say(f"saved {found} in {paths[0].parent}")
