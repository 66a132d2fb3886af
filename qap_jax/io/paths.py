"""The one meaning of a path that a user gives."""

import os

FilePath = str | os.PathLike[str]


def resolved(path: FilePath) -> str:
    """With `~` expanded and the current folder fixed, so that a check and a later write see the same file.

    A last slash stays, since it says that a folder is meant. So does `..`, which may follow a link.
    """
    text = os.path.expanduser(os.fsdecode(path))
    return text if not text or os.path.isabs(text) else os.path.join(os.getcwd(), text)
