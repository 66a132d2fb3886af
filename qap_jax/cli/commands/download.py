"""`qap-jax download`."""

from typing import Annotated

from qap_jax import io
from qap_jax.cli.options import Text, flag
from qap_jax.cli.output.terminal import counted, say
from qap_jax.system import interrupts


def download(
    url: Annotated[Text, flag("URL", "Fetch another tar or zip archive of .dat files.", "--url")] = None,
    sha256: Annotated[Text, flag("HASH", "Check the archive against this hash. QAPLIB's own is built in.")] = None,
) -> None:
    """Put QAPLIB in the user's cache.

    Its instances can then be given by name. This is the only command that fetches anything.
    """
    interrupts.current().leave = interrupts.unwind  # A signal then raises, so that a partial download is removed.
    paths = io.download(io.QAPLIB_URL if url is None else url, sha256=sha256)
    instances = sum(path.suffix == ".dat" for path in paths)
    found = f"{counted(instances, 'instance')} and {counted(len(paths) - instances, 'solution')}"
    say(f"saved {found} in {paths[0].parent}")
