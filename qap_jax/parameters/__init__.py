"""Parameter objects that check themselves when they are built, and pass through `jit` and `vmap` as pytrees.

Every method and local search is a `Parameters` (base.py). It declares each parameter as `traced` or `static`
(fields.py), and some parameters may be functions of the iteration (schedules.py). A checkpoint records the values as
JSON (description.py).
"""

from qap_jax.parameters.base import Parameters
from qap_jax.parameters.description import describe
from qap_jax.parameters.fields import DefaultWidth, real, static, traced
from qap_jax.parameters.schedules import Schedule

__all__ = ["DefaultWidth", "Parameters", "Schedule", "describe", "real", "static", "traced"]
