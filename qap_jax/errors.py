"""The errors that a caller may meet."""


class InputError(ValueError):
    """A file, matrix, parameter or checkpoint that cannot be used. The message names the cause."""


class ProcessLost(ConnectionError):
    """Another process of a distributed search has died, or has been silent for too long."""

    def __init__(self, process: int | None) -> None:
        super().__init__("another process has gone" if process is None else f"process {process} has gone")
        #: Which, if that is known.
        self.process = process
