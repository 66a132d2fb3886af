"""How ants build assignments from trails, and how the trails are updated. See docs/building-blocks.md."""

from qap_jax.colony.construction import construct
from qap_jax.colony.likelihood import log_probability
from qap_jax.colony.trails import update_trails

__all__ = ["construct", "log_probability", "update_trails"]
