"""NVIDIA's GPUs as their driver shows them, whether or not JAX can use them."""

import os
import re
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

_DEVICES, _DRIVER = Path("/dev"), Path("/proc/driver/nvidia/version")
# For each version of CUDA, the oldest series of drivers that it runs on.
_OLDEST_DRIVERS = {13: 580, 12: 525}
_LISTING_SECONDS = 10


def visible() -> list[str]:
    """List the GPUs that this process may use, by the names that CUDA_VISIBLE_DEVICES would give them."""
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    if chosen is None:
        return [str(number) for number in range(present())]
    return re.findall(r"(?:^|,)\s*([0-9]+|(?:GPU|MIG)-[^,]+)", chosen)


def present() -> int:
    """Count the machine's GPUs."""
    if count := len(list(_DEVICES.glob("nvidia[0-9]*"))):
        return count
    # Under Windows and WSL a GPU has no device file of its own, so NVIDIA's program must be asked.
    if (program := shutil.which("nvidia-smi")) is None:
        return 0
    try:
        listing = subprocess.run([program, "-L"], capture_output=True, timeout=_LISTING_SECONDS, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return 0
    return len(re.findall(rb"^GPU [0-9]+:", listing, re.MULTILINE))


def advice() -> str:
    """Say what the user should install or try, so that JAX uses the GPUs."""
    driver = _driver_series()
    fitting = [cuda for cuda, oldest in _OLDEST_DRIVERS.items() if driver is None or driver >= oldest]
    if not fitting:
        return f"its driver, {driver}, is too old; install {min(_OLDEST_DRIVERS.values())} or later"
    if installed := [cuda for cuda in fitting if find_spec(f"jax_cuda{cuda}_plugin")]:
        return f"JAX's plugin for CUDA {installed[0]} did not start; JAX_PLATFORMS=cuda makes it say why"
    first, *others = (f"pip install 'qap-jax[cuda{cuda}]'" for cuda in fitting)
    return first + "".join(f", or for an older driver or a GPU before 2018, {other}" for other in others)


def _driver_series() -> int | None:
    """Return the first number of the driver's version, such as 580, or None if it cannot be read."""
    try:
        version = re.search(r"\s([0-9]{3})\.[0-9]+", _DRIVER.read_text())
    except OSError:
        return None
    return int(version[1]) if version else None
