"""Compiling a function with loops in it as a single CPU kernel, so that XLA's runtime launches none of its steps."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, jaxpr_as_fun, jaxprs_in_params

from qap_jax.xla import forms
from qap_jax.xla.fusion import Flat, not_inlined
from qap_jax.xla.keys import raw_keys

T = TypeVar("T")

# XLA hands these to its runtime or to a library, which a kernel cannot call. So it does any product of float matrices,
# and a reduction of so many floats.
_LIBRARY_CALLS = ("sort", "top_k", "approx_top_k", "scatter", "conv_general", "fft", "pure_callback")
_LIBRARY_CELLS, _LARGEST_SUMMED_PRODUCT = 4096, 16


def one_kernel(function: Callable[..., T], *args: Any) -> T:
    """`function(*args)` as one kernel, if it fits one. This is for programs that only a CPU runs."""
    flat, captured, shapes = forms.flattened(function, *args)
    results = in_one_kernel_if_it_fits(flat, *captured, *jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def product(first: Array, second: Array) -> Array:
    """`first @ second` at full precision, for square matrices. Tiny ones of floats take a form that fits a kernel."""
    size = len(first)
    if size > _LARGEST_SUMMED_PRODUCT or not jnp.issubdtype(first.dtype, jnp.floating):
        return jnp.matmul(first, second, precision=lax.Precision.HIGHEST)
    # Each half is too short a sum for the library.
    halves = [
        (first[:, None, part] * second.T[None, :, part]).sum(axis=2)
        for part in (slice(size // 2), slice(size // 2, size))
    ]
    return halves[0] + halves[1]


def in_one_kernel_if_it_fits(function: Flat, *args: Array) -> Sequence[Array]:
    traced = jax.make_jaxpr(function)(*args)
    function = jaxpr_as_fun(traced)
    return (_as_one_kernel(function) if all(map(_fits, _equations(traced.jaxpr))) else function)(*args)


def _equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Also those inside loops, calls and `each`."""
    for equation in jaxpr.eqns:
        yield equation
        inner = list(jaxprs_in_params(equation.params))
        if equation.params.get("border"):
            inner.append(jax.make_jaxpr(equation.params["cpu"])(*(each.aval for each in equation.invars)).jaxpr)
        for each in inner:
            yield from _equations(each)


def _fits(equation: JaxprEqn) -> bool:
    name = equation.primitive.name
    operands: list[Any] = [operand.aval for operand in equation.invars]
    float_sizes = [each.size for each in operands if jnp.issubdtype(each.dtype, jnp.floating)]
    if name == "dot_general":
        return not float_sizes
    is_long_sum = name.startswith("reduce_") and max(float_sizes, default=0) >= _LIBRARY_CELLS
    return not (equation.effects or name.startswith(_LIBRARY_CALLS) or is_long_sum)


def _as_one_kernel(function: Flat) -> Flat:
    """XLA in jax 0.10 aborts on such a kernel if it has an argument that it does not read.

    So the barrier keeps constants from being folded into it, and one spare result reads every argument.
    """

    def reading_all(*args: Array) -> Sequence[Array]:
        firsts = [arg[(0,) * arg.ndim].astype(jnp.int32) for arg in raw_keys(args) if arg.size]
        return [*function(*args), sum(firsts, jnp.int32(0))]

    return lambda *args: not_inlined(reading_all, xla_cpu_small_call="true")(*lax.optimization_barrier(args))[:-1]
