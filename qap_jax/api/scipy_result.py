"""SciPy's `OptimizeResult`, without the third of a second that importing `scipy.optimize` takes."""

import sys
from typing import Any


def optimize_result(**fields: Any) -> Any:
    """The real one if the program has imported it, and otherwise one that passes for it."""
    return _real_class()(**fields) if "scipy.optimize" in sys.modules else _StandIn(**fields)


class _StandIn(dict):
    __setattr__, __delattr__ = dict.__setitem__, dict.__delitem__  # type: ignore[assignment]

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` asks this."""
        return _real_class()

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return repr(_real_class()(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _real_class(), (dict(self),)


def _real_class() -> Any:
    from scipy.optimize import OptimizeResult

    return OptimizeResult
