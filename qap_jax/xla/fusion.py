"""Keeping XLA from computing one value many times over on a CPU.

XLA fuses a cheap operation into whatever reads it. A vector that a matrix reads is then computed again for each cell,
and a number that five others need is computed five times, each with all that it needs. `materialize_repeated`
finds such values in a traced function and has each computed once, so that code outside this folder need not know.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, JaxprEqn, Primitive, Var, no_effects
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")
#: A function that returns a flat sequence of arrays, and takes no pytrees.
FlatFunction = Callable[..., Sequence[Array]]

# These primitives compute nothing: they read their first operand in another shape or type.
_VIEWS = {"broadcast_in_dim", "convert_element_type", "reshape", "slice", "squeeze", "stop_gradient", "transpose"}
# Nothing is fused into these, or out of them.
_BOUNDARIES = {"cond", "dot_general", "scan", "scatter", "scatter-add", "sort", "materialized", "while"}
_CONTROL_FLOW = {"cond", "scan", "while"}
# A number or a vector that is read twice is materialized if it takes at least this many operations.
_WORTH_MATERIALIZING = 4


def materialized(value: Array) -> Array:
    """Return `value`, which a CPU then computes once and keeps in memory, instead of fusing it into its readers."""
    return _materialized_p.bind(value)


def cse_barrier(tree: T) -> T:
    """Return the same values, hidden from XLA's common subexpression elimination.

    What is computed from them is computed afresh, even if the same is computed from the originals elsewhere.
    """
    return lax.optimization_barrier(tree)


def not_inlined(function: FlatFunction, **attributes: str) -> FlatFunction:
    """Wrap `function` in a call that XLA keeps, so that nothing is fused across it. A barrier is dropped too early."""
    return lambda *args: set_xla_metadata(jax.jit(function)(*args), inlineable="false", **attributes)


def materialize_repeated(traced: ClosedJaxpr) -> ClosedJaxpr:
    """Apply `materialized` to each value in `traced` that XLA would compute more than once."""
    jaxpr = traced.jaxpr
    repeated, equations = _repeated_values(jaxpr.eqns), []
    for equation in map(_materialize_inside, jaxpr.eqns):
        fusible = [Var(result.aval) if result in repeated else result for result in equation.outvars]
        equations.append(equation.replace(outvars=fusible))
        equations += [
            equation.replace(primitive=_materialized_p, params={}, effects=no_effects, invars=[before], outvars=[after])
            for before, after in zip(fusible, equation.outvars, strict=True)
            if before is not after
        ]
    return traced.replace(jaxpr=jaxpr.replace(eqns=equations))


def _materialize_inside(equation: JaxprEqn) -> JaxprEqn:
    if not _holds_control_flow(equation):
        return equation

    def rewritten(value: object) -> object:
        if type(value) is tuple:
            return tuple(map(rewritten, value))
        return materialize_repeated(value) if isinstance(value, ClosedJaxpr) else value

    return equation.replace(params={name: rewritten(value) for name, value in equation.params.items()})


def _holds_control_flow(equation: JaxprEqn) -> bool:
    # JAX also wraps small functions such as `where` in a `jit`. Those count as one operation.
    if equation.primitive.name == "jit":
        return any(map(_holds_control_flow, equation.params["jaxpr"].eqns))
    return equation.primitive.name in _CONTROL_FLOW


def _repeated_values(equations: Sequence[JaxprEqn]) -> set[Var]:
    """Find the values that a larger array reads, and the costly scalars and vectors that have several readers."""
    origin: dict[Var, Var] = {}  # It maps each computed value to itself, and each view to the value that it shows.

    def computed_operands(equation: JaxprEqn) -> set[Var]:
        return {origin[operand] for operand in equation.invars if isinstance(operand, Var) and operand in origin}

    readers: Counter[Var] = Counter()
    repeated: set[Var] = set()
    for equation in equations:
        name, operands = equation.primitive.name, computed_operands(equation)
        if name not in _VIEWS:
            readers.update(operands)
        if _is_boundary(equation) or name == "iota":
            continue
        # A value is computed again for each cell of a larger reader. A transposed reader is not vectorized.
        cells = max(map(_cells, equation.outvars), default=0)
        repeated.update(operand for operand in operands if _cells(operand) < cells or name == "transpose")
        origin.update(zip(equation.outvars, operands if name in _VIEWS else equation.outvars, strict=False))

    operations: dict[Var, int] = {}  # How many operations compute each value from materialized ones.
    for equation in equations:
        count = _operations(equation) + sum(operations[operand] for operand in computed_operands(equation))
        for result in (result for result in equation.outvars if origin.get(result) is result):
            is_matrix = len(getattr(result.aval, "shape", ())) > 1
            if readers[result] > 1 and count >= _WORTH_MATERIALIZING and not is_matrix:
                repeated.add(result)
            operations[result] = 0 if result in repeated else count
    return repeated


def _is_boundary(equation: JaxprEqn) -> bool:
    is_marked = equation.params.get("is_boundary", False)  # See `forms.by_device`.
    return is_marked or equation.primitive.name in _BOUNDARIES or _holds_control_flow(equation)


def _operations(equation: JaxprEqn) -> int:
    if equation.primitive.name == "jit":
        return sum(map(_operations, equation.params["jaxpr"].eqns))
    return 0 if equation.primitive.name in _VIEWS else 1


def _cells(value: Var) -> int:
    return getattr(value.aval, "size", 0)


_materialized_p = Primitive("materialized")
_materialized_p.def_impl(lambda value: value)
_materialized_p.def_abstract_eval(lambda shape: shape)
batching.defvectorized(_materialized_p)
ad.deflinear2(_materialized_p, lambda cotangent, _: [cotangent])
mlir.register_lowering(_materialized_p, lambda _, value: [value])
mlir.register_lowering(
    _materialized_p, mlir.lower_fun(not_inlined(lambda value: [lax.optimization_barrier(value)])), platform="cpu"
)
