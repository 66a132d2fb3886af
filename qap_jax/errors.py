"""The errors that a caller may meet."""


class InputError(ValueError):
    """A file, matrix, parameter or checkpoint that cannot be used. The message names the cause."""


class ProcessLost(ConnectionError):
    """A search has lost contact with one of its processes, or with its executor. The message says which."""
