"""Resolves the paths that a user gives."""

import os

FilePath = str | os.PathLike[str]


def resolved(path: FilePath) -> str:
    """The absolute path with `~` expanded, so that a check and a later write see the same file.

    A final slash is kept, since it says that a folder is meant. So is `..`, which may follow a symbolic link.
    """
    text = os.path.expanduser(os.fsdecode(path))
    return text if not text or os.path.isabs(text) else os.path.join(os.getcwd(), text)
