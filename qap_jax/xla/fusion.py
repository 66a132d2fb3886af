"""Keeping XLA from computing one value many times over on a CPU.

XLA fuses a cheap operation into whatever reads it. A vector that a matrix reads is then computed again for each cell,
and a number that five others need is computed five times, each with all that it needs in turn. `with_stores` finds
such values in a traced function and has each computed once, so that code outside this package need not know.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, JaxprEqn, Primitive, Var, no_effects
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")
Flat = Callable[..., Sequence[Array]]

# These compute nothing: they read their first operand in another shape or type.
_VIEWS = {"broadcast_in_dim", "convert_element_type", "reshape", "slice", "squeeze", "stop_gradient", "transpose"}
# Nothing is fused into these, or out of them.
_BORDERS = {"cond", "dot_general", "scan", "scatter", "scatter-add", "sort", "stored", "while"}
_CONTROL_FLOW = {"cond", "scan", "while"}
# A number or a vector that is read twice is stored if it takes at least this many operations.
_WORTH_STORING = 4


def stored(value: Array) -> Array:
    """`value`, computed once on a CPU."""
    return _stored_p.bind(value)


def apart(tree: T) -> T:
    """The same values, but XLA does not see that what is computed from them is computed from the originals too."""
    return lax.optimization_barrier(tree)


def not_inlined(function: Flat, **attributes: str) -> Flat:
    """`function` as a call that XLA keeps, so that nothing is fused across it. A barrier alone is dropped too early."""
    return lambda *args: set_xla_metadata(jax.jit(function)(*args), inlineable="false", **attributes)


def with_stores(traced: ClosedJaxpr) -> ClosedJaxpr:
    """`traced` with `stored` after each value that would be computed more than once."""
    jaxpr = traced.jaxpr
    repeated, equations = _repeated_values(jaxpr.eqns), []
    for equation in map(_with_inner_stores, jaxpr.eqns):
        unstored = [Var(result.aval) if result in repeated else result for result in equation.outvars]
        equations.append(equation.replace(outvars=unstored))
        equations += [
            equation.replace(primitive=_stored_p, params={}, effects=no_effects, invars=[before], outvars=[after])
            for before, after in zip(unstored, equation.outvars, strict=True)
            if before is not after
        ]
    return traced.replace(jaxpr=jaxpr.replace(eqns=equations))


def _with_inner_stores(equation: JaxprEqn) -> JaxprEqn:
    if not _holds_control_flow(equation):
        return equation

    def rewritten(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(rewritten, value))
        return with_stores(value) if isinstance(value, ClosedJaxpr) else value

    return equation.replace(params={name: rewritten(value) for name, value in equation.params.items()})


def _holds_control_flow(equation: JaxprEqn) -> bool:
    """JAX wraps small functions such as `where` in a `jit` too. Those count as one operation."""
    if equation.primitive.name == "jit":
        return any(map(_holds_control_flow, equation.params["jaxpr"].eqns))
    return equation.primitive.name in _CONTROL_FLOW


def _repeated_values(equations: Sequence[JaxprEqn]) -> set[Var]:
    origin: dict[Var, Var] = {}  # For each value that takes computing, itself or the value that it is a view of.

    def computed_operands(equation: JaxprEqn) -> set[Var]:
        return {origin[operand] for operand in equation.invars if isinstance(operand, Var) and operand in origin}

    readers: Counter[Var] = Counter()
    repeated: set[Var] = set()
    for equation in equations:
        name, operands = equation.primitive.name, computed_operands(equation)
        if name not in _VIEWS:
            readers.update(operands)
        if _is_border(equation) or name == "iota":
            continue
        # A value that a larger one reads is computed for each of its cells. One that is read across is not vectorized.
        cells = max(map(_cells, equation.outvars), default=0)
        repeated.update(operand for operand in operands if _cells(operand) < cells or name == "transpose")
        origin.update(zip(equation.outvars, operands if name in _VIEWS else equation.outvars, strict=False))

    operations: dict[Var, int] = {}  # How many it takes to compute each value from stored ones.
    for equation in equations:
        count = _operations(equation) + sum(operations[operand] for operand in computed_operands(equation))
        for result in (result for result in equation.outvars if origin.get(result) is result):
            is_matrix = len(getattr(result.aval, "shape", ())) > 1
            if readers[result] > 1 and count >= _WORTH_STORING and not is_matrix:
                repeated.add(result)
            operations[result] = 0 if result in repeated else count
    return repeated


def _is_border(equation: JaxprEqn) -> bool:
    return equation.primitive.name in _BORDERS or equation.params.get("border", False) or _holds_control_flow(equation)


def _operations(equation: JaxprEqn) -> int:
    if equation.primitive.name == "jit":
        return sum(map(_operations, equation.params["jaxpr"].eqns))
    return 0 if equation.primitive.name in _VIEWS else 1


def _cells(value: Var) -> int:
    return getattr(value.aval, "size", 0)


_stored_p = Primitive("stored")
_stored_p.def_impl(lambda value: value)
_stored_p.def_abstract_eval(lambda shape: shape)
batching.defvectorized(_stored_p)
ad.deflinear2(_stored_p, lambda cotangent, _: [cotangent])
mlir.register_lowering(_stored_p, lambda _, value: [value])
mlir.register_lowering(
    _stored_p, mlir.lower_fun(not_inlined(lambda value: [lax.optimization_barrier(value)])), platform="cpu"
)
