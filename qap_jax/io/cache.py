"""The user's cache folder."""

import os
from pathlib import Path

import platformdirs

from qap_jax.io.paths import resolved


def cache_dir() -> Path:
    """Find the folder for downloaded instances and compiled programs, without creating it.

    Returns:
        `$QAP_JAX_CACHE`, or else the platform's cache folder for qap-jax.
    """
    override = os.environ.get("QAP_JAX_CACHE")
    return Path(resolved(override)) if override else platformdirs.user_cache_path("qap-jax", appauthor=False)
