"""What stands in for `auto`'s colony at sizes that it does not suit. This needs no look at the matrices."""

from qap_jax.local_search.robust_tabu import RobustTabu
from qap_jax.methods.auto.colony import Auto
from qap_jax.methods.base import Method
from qap_jax.methods.large_relaxation import LargeRelaxation
from qap_jax.methods.multiple_descent import MultipleDescent
from qap_jax.parameters import DefaultWidth

# Up to this size, restarts find the optimum before a colony has learnt anything, and compile in a quarter of its time.
_LARGEST_FOR_RESTARTS = 15
#: Past this size, one swap table takes too long to build.
LARGEST_TABLE = 1500

# So few swaps are open that only long tenures lead far from a local optimum.
RESTARTS = MultipleDescent(
    ants=DefaultWidth(16), local_search=RobustTabu(steps=20, tenure=2, tenure_spread=0.8, aspiration=None)
)


def dense_search(auto: Auto, size: int) -> Method:
    """The one method that stands for `auto` where there is no opening: in `search`, and in old checkpoints."""
    if needs_no_colony(auto, size):
        return RESTARTS
    return auto if size <= LARGEST_TABLE else LargeRelaxation()


def needs_no_colony(auto: Auto, size: int) -> bool:
    """A user who has set the colony's parameters gets the colony, wherever it can run."""
    return size <= _LARGEST_FOR_RESTARTS and _is_untouched(auto)


def _is_untouched(auto: Auto) -> bool:
    defaults = Auto().settings()
    # A traced value cannot be compared, and is not a default.
    same = (type(value) is type(defaults[name]) and value == defaults[name] for name, value in auto.settings().items())
    return type(auto) is Auto and all(same)
