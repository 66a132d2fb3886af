"""Functions that are written once, for one search, and take the form that each device runs best.

A CPU is fastest on one search at a time, with its tables in the cache. A GPU is fastest on all searches in lockstep.
`by_device` holds both forms until the program is lowered, and under `vmap` it runs the CPU's form lane by lane. The
results are the same.

Where the two forms need different arrays, the choice cannot wait so long. `is_lockstep` makes it while tracing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax._src.config import _check_vma as checking_variation
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from qap_jax.xla.fusion import Flat, stored, with_stores
from qap_jax.xla.lanes import Lanes, Stack

T = TypeVar("T")
#: It takes the `Lanes` and a `Stack` for each argument, and gives arrays with an axis for each `vmap`.
OfAllLanes = Callable[..., Sequence[Array]]

#: Inside `with lockstep(True)` programs take the GPU's form on any device, and inside `lockstep(False)` the CPU's.
lockstep = jax.make_user_context(None)


def is_lockstep() -> bool:
    """Whether what is being traced is meant for a GPU. A wrong guess costs speed alone."""
    if lockstep.value is not None:
        return lockstep.value
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (getattr(device, "platform", device) or jax.default_backend()) != "cpu"


def by_device(cpu: Flat, other: Flat, like: Sequence[Any], *args: Any, border: bool = False) -> Sequence[Array]:
    """Two forms of one function of `args` alone, whose results are shaped as `like`.

    `border` says that the function is a loop or a whole program, so that its neighbours are not fused with it.
    """
    return across_lanes(lambda every, *stacks: every.map(other, stacks), like, *args, cpu=cpu, border=border)


def across_lanes(
    function: OfAllLanes, like: Sequence[Any], *args: Any, cpu: Flat | None = None, border: bool = True
) -> Sequence[Array]:
    """`by_device` for a GPU's form that sees all lanes. Unless a CPU has its own, it runs this for one at a time."""
    shapes, varies = tuple((result.shape, result.dtype) for result in like), ((),) * len(args)
    other = _OtherForm(function, Lanes(()), varies)
    return _by_device_p.bind(*args, cpu=cpu or other, other=other, shapes=shapes, border=border)


@dataclass(frozen=True, eq=False)
class _OtherForm:
    """It is called with the arrays of all lanes."""

    function: OfAllLanes
    lanes: Lanes
    #: For each argument, in which `vmap`s it varies.
    varies: tuple[tuple[bool, ...], ...]

    def __call__(self, *args: Array) -> Sequence[Array]:
        return self.function(self.lanes, *map(Stack, args, self.varies))

    def mapped(self, length: int, axes: Sequence[int | None]) -> "_OtherForm":
        varies = tuple((axis is not None, *inner) for axis, inner in zip(axes, self.varies, strict=True))
        return _OtherForm(self.function, Lanes((length, *self.lanes.shape)), varies)


def either(cpu: Callable[[], T], other: Callable[[], T]) -> T:
    """`by_device` for two closures."""
    (first, first_captured, shapes), (second, second_captured, _) = flattened(cpu), flattened(other)
    leaves, tree = jax.tree.flatten(shapes)
    split = len(first_captured)

    def on_cpu(*flat: Array) -> Sequence[Array]:
        # `with_stores` cannot see from outside that a pass over a matrix reads these numbers.
        return first(*(stored(value) if value.ndim == 0 else value for value in flat[:split]))

    results = by_device(on_cpu, lambda *flat: second(*flat[split:]), leaves, *first_captured, *second_captured)
    return jax.tree.unflatten(tree, results)


def whole(function: Callable[..., T], *args: Any) -> T:
    """`function(*args)` as one operation: under `vmap` on a CPU, each lane runs to its end before the next begins.

    Under `shard_map`, the results vary wherever any argument does, so the loops inside need no casts.
    """
    with checking_variation(False):
        flat, captured, shapes = flattened(function, *jax.tree.map(_same_everywhere, args))
    leaves, tree = jax.tree.flatten(shapes)
    return jax.tree.unflatten(tree, by_device(flat, flat, leaves, *captured, *jax.tree.leaves(args), border=True))


def each(function: Callable[..., T], *batches: Any) -> T:
    """`vmap(function)(*batches)`, but on a CPU each lane runs to its end before the next begins."""
    return jax.vmap(partial(whole, function))(*batches)


def flattened(function: Callable[..., Any], *args: Any) -> tuple[Flat, Sequence[Any], Any]:
    """Trace once. Gives a function of (captured values, flat arguments), those values, and the result's shapes."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    jaxpr, count = closed.jaxpr, len(closed.consts)
    return lambda *flat: jax.core.eval_jaxpr(jaxpr, flat[:count], *flat[count:]), closed.consts, shapes


def _same_everywhere(value: Any) -> jax.ShapeDtypeStruct:
    """A value's shape and type, without the devices over which it varies."""
    kind = jax.typeof(value)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def _shapes(*args: Any, shapes: Any, **_: Any) -> list[Any]:
    results = [jax.core.ShapedArray(*shape) for shape in shapes]
    varying = [arg for arg in args if arg.manual_axis_type.varying]
    if not varying:
        return results
    variation = varying[0].manual_axis_type.update(
        varying=frozenset.union(*(arg.manual_axis_type.varying for arg in varying))
    )
    unsharded = varying[0].sharding.update(spec=jax.sharding.PartitionSpec())
    return [result.update(sharding=unsharded, manual_axis_type=variation) for result in results]


def _batch(args: Any, axes: Any, *, cpu: Flat, other: _OtherForm, shapes: Any, border: bool) -> tuple[Any, list[int]]:
    mapped = [index for index, axis in enumerate(axes) if axis is not None]
    args = [arg if axis is None else jnp.moveaxis(arg, axis, 0) for arg, axis in zip(args, axes, strict=True)]
    lanes = args[mapped[0]].shape[0]

    def in_turn(*flat: Array) -> Sequence[Array]:
        def lane(slices: dict[int, Array]) -> Sequence[Array]:
            return cpu(*(slices.get(index, arg) for index, arg in enumerate(flat)))

        if lanes == 1:  # A loop would copy the lane, which may be large.
            return [result[None] for result in lane({index: flat[index].squeeze(0) for index in mapped})]
        return lax.map(lane, {index: flat[index] for index in mapped})

    stacked = tuple(((lanes, *shape), dtype) for shape, dtype in shapes)
    results = _by_device_p.bind(*args, cpu=in_turn, other=other.mapped(lanes, axes), shapes=stacked, border=True)
    return results, [0] * len(shapes)


def _differentiate(primals: Any, tangents: Any, *, other: Flat, **_: Any) -> Any:
    """The forms are one function, so the derivative is that of the form that JAX can see through."""
    moving = [index for index, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]

    def of_moving(*values: Array) -> list[Array]:
        replaced = dict(zip(moving, values, strict=True))
        return list(other(*(replaced.get(index, primal) for index, primal in enumerate(primals))))

    return jax.jvp(of_moving, [primals[index] for index in moving], [tangents[index] for index in moving])


def _lower(form: str, context: Any, *args: Any, **params: Any) -> Any:
    shapes = [jax.core.ShapedArray(arg.shape, arg.dtype, arg.weak_type) for arg in context.avals_in]
    with checking_variation(False):
        function = params["other"]
        if form == "cpu" and not lockstep.value:
            function = jaxpr_as_fun(with_stores(jax.make_jaxpr(params["cpu"])(*shapes)))
        return mlir.lower_fun(function)(context.replace(avals_in=shapes), *args)


_by_device_p = Primitive("by_device")
_by_device_p.multiple_results = True
_by_device_p.def_impl(lambda *args, **params: jax.jit(partial(_by_device_p.bind, **params))(*args))
_by_device_p.def_abstract_eval(_shapes)
batching.primitive_batchers[_by_device_p] = _batch
ad.primitive_jvps[_by_device_p] = _differentiate
mlir.register_lowering(_by_device_p, partial(_lower, "cpu"), platform="cpu")
mlir.register_lowering(_by_device_p, partial(_lower, "other"))
