"""How many cores this process may keep busy. A container sees all of the machine's, but may have a quota of few."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path


def usable_cores() -> int:
    """Count the cores that both the process's affinity and its quota allow."""
    return math.ceil(min(allowed_cores(), cpu_quota()))


def allowed_cores() -> int:
    """Count the cores on which the process may be scheduled."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """Return the least quota, in cores, of this process's control group and those above it, or else infinity."""
    return min(map(_quota_of, _control_groups(root)), default=math.inf)


def _control_groups(root: Path) -> Iterator[Path]:
    """Yield each folder that may hold a quota. Some do not exist in a container that has its own group at the top."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        # Version 2 of control groups names no controllers, and has one tree for them all.
        if not controllers or "cpu" in controllers.split(","):
            names = [name for name in group.split("/") if name not in ("", "..")]
            for tree in {controllers, "cpu"} if controllers else {""}:
                yield from (root.joinpath("sys/fs/cgroup", tree, *names[:depth]) for depth in range(len(names) + 1))


def _quota_of(group: Path) -> float:
    """Read a group's quota in cores, from the one file of version 2 or else from the two files of version 1."""
    words = _text(group / "cpu.max").split() or [_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    try:
        quota, period = map(int, words)
    except ValueError:  # The quota is "max", or there is no such file.
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
