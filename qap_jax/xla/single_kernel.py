"""Compiling a function with loops in it as a single CPU kernel, so that XLA's runtime launches none of its steps."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, jaxpr_as_fun, jaxprs_in_params
from jaxtyping import PyTree

from qap_jax.xla import forms
from qap_jax.xla.fusion import FlatFunction, not_inlined
from qap_jax.xla.keys import raw_keys

T = TypeVar("T")

# XLA hands these primitives to its runtime or to a library, which a kernel cannot call.
_LIBRARY_CALLS = ("sort", "top_k", "approx_top_k", "scatter", "conv_general", "fft", "pure_callback")
# It does the same with any product of float matrices, and with a reduction of at least this many floats.
_LIBRARY_CELLS = 4096
_LARGEST_SUMMED_PRODUCT = 16


def one_kernel(function: Callable[..., T], *args: PyTree) -> T:
    """Compute `function(*args)` in one kernel, if it fits one. This is for programs that only a CPU runs."""
    flat, captured, shapes = forms.flattened(function, *args)
    results = in_one_kernel_if_it_fits(flat, *captured, *jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def product(first: Array, second: Array) -> Array:
    """Multiply two square matrices at full precision. Tiny ones of floats are summed directly, which fits a kernel."""
    size = len(first)
    if size > _LARGEST_SUMMED_PRODUCT or not jnp.issubdtype(first.dtype, jnp.floating):
        return jnp.matmul(first, second, precision=lax.Precision.HIGHEST)
    # The sum is split in two, so that each half has fewer than `_LIBRARY_CELLS` terms in all.
    halves = [
        (first[:, None, part] * second.T[None, :, part]).sum(axis=2)
        for part in (slice(size // 2), slice(size // 2, size))
    ]
    return halves[0] + halves[1]


def in_one_kernel_if_it_fits(function: FlatFunction, *args: Array) -> Sequence[Array]:
    traced = jax.make_jaxpr(function)(*args)
    function = jaxpr_as_fun(traced)
    return (_as_one_kernel(function) if all(map(_fits, _equations(traced.jaxpr))) else function)(*args)


def _equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Yield all equations, including those inside loops, calls and `map_lanes`."""
    for equation in jaxpr.eqns:
        yield equation
        inner = list(jaxprs_in_params(equation.params))
        if equation.params.get("is_boundary"):
            inner.append(jax.make_jaxpr(equation.params["cpu"])(*(operand.aval for operand in equation.invars)).jaxpr)
        for body in inner:
            yield from _equations(body)


def _fits(equation: JaxprEqn) -> bool:
    name = equation.primitive.name
    operands = [operand.aval for operand in equation.invars if isinstance(operand.aval, jax.core.ShapedArray)]
    float_sizes = [operand.size for operand in operands if jnp.issubdtype(operand.dtype, jnp.floating)]
    if name == "dot_general":
        return not float_sizes
    is_long_sum = name.startswith("reduce_") and max(float_sizes, default=0) >= _LIBRARY_CELLS
    return not (equation.effects or name.startswith(_LIBRARY_CALLS) or is_long_sum)


def _as_one_kernel(function: FlatFunction) -> FlatFunction:
    """Mark `function` as a call that XLA compiles into one kernel.

    XLA in jax 0.10 aborts on such a kernel if it has an argument that it does not read. So the barrier keeps constants
    from being folded into it, and one spare result reads every argument.
    """

    def reading_all(*args: Array) -> Sequence[Array]:
        firsts = [arg[(0,) * arg.ndim].astype(jnp.int32) for arg in raw_keys(args) if arg.size]
        return [*function(*args), sum(firsts, jnp.int32(0))]

    return lambda *args: not_inlined(reading_all, xla_cpu_small_call="true")(*lax.optimization_barrier(args))[:-1]
