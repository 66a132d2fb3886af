"""How many cores this process may keep busy. A container sees all of the machine's, but may have a quota of few."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path


def usable_cores() -> int:
    return math.ceil(min(allowed_cores(), cpu_quota()))


def allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """In cores: the least that this process's control group, or any above it, allows. It is infinite if none is set."""
    return min(map(_quota_of, _control_groups(root)), default=math.inf)


def _control_groups(root: Path) -> Iterator[Path]:
    """A container may have its own group mounted at the top, and then the folders below that are simply absent."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        # Version 2 names no controllers, and has one tree for all.
        if not controllers or "cpu" in controllers.split(","):
            names = [name for name in group.split("/") if name not in ("", "..")]
            for top in {controllers, controllers and "cpu"}:
                yield from (root.joinpath("sys/fs/cgroup", top, *names[:depth]) for depth in range(len(names) + 1))


def _quota_of(group: Path) -> float:
    words = _text(group / "cpu.max").split() or [_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    try:
        quota, period = map(int, words)
    except ValueError:  # "max", or no file.
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
