"""The command's own clock, against which `--deadline` counts."""

import math
import os
import sys
import time
from pathlib import Path

# A search needs a positive limit, even if the deadline has passed while the files were read.
_NO_TIME = 1e-9
_LONGEST_PYTHON_START = 2.0
_START_TIME_FIELD = 19  # The fields of /proc/self/stat are counted from the one after the process's name.

_began = time.perf_counter()


def start(owns_the_process: bool) -> None:
    """Start the clock. A command that is a whole process began when that did, which Linux can tell."""
    global _began
    if not owns_the_process:
        _began = time.perf_counter()
    elif sys.platform == "linux" and Path("/proc/self/stat").exists():
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[_START_TIME_FIELD])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        # A shell's `exec` keeps the process, and so its age, which may then be hours.
        if 0 <= age - (time.perf_counter() - _began) < _LONGEST_PYTHON_START:
            _began = time.perf_counter() - age


def seconds_left(deadline: float | None) -> float | None:
    """Return what is left of a deadline. A value that is not valid is passed on, so that the library refuses it."""
    if deadline is None or not 0 < deadline < math.inf:
        return deadline
    return max(deadline - (time.perf_counter() - _began), _NO_TIME)
