"""SciPy's `OptimizeResult`, without the third of a second that importing `scipy.optimize` takes."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def optimize_result(**fields: object) -> "OptimizeResult":
    """Return a real result if the program has imported its class already, and otherwise one that passes for it."""
    return _real_class()(**fields) if "scipy.optimize" in sys.modules else _StandIn(**fields)


class _StandIn(dict):
    """A dict whose keys are attributes too. It imports the real class only to be printed, pickled or asked its type."""

    __setattr__, __delattr__ = dict.__setitem__, dict.__delitem__  # type: ignore[assignment]

    def __getattr__(self, name: str) -> object:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` reads this attribute, and so takes the stand-in for the real class."""
        return _real_class()

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return repr(_real_class()(self))

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[dict]]:
        return _real_class(), (dict(self),)


def _real_class() -> type:
    from scipy.optimize import OptimizeResult

    return OptimizeResult
