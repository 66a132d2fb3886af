"""Every copy between the host and a device. Blocks run under a guard that refuses any other."""

from typing import Any

import jax
import numpy as np


def to_device(tree: Any, device: Any) -> Any:
    """Also from one device to another."""
    return jax.device_put(tree, device)


def to_host(tree: Any) -> Any:
    with jax.transfer_guard_device_to_host("allow"):
        return jax.tree.map(np.asarray, tree)
