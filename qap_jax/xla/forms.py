"""Operations that have one form for a CPU and another for a GPU, with the same results.

A CPU is fastest on one search at a time, with its tables in the cache. A GPU is fastest on all searches in lockstep.
The primitive `by_device` holds both forms until the program is lowered for a device. Under `vmap`, it turns the CPU's
form into a loop over the lanes. Where the two forms need different arrays, the choice cannot wait so long, and
`is_lockstep` makes it while tracing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct, lax
from jax._src.config import _check_vma as checking_variation
from jax.core import ShapedArray
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jaxtyping import PyTree

from qap_jax.xla.fusion import FlatFunction, materialize_repeated, materialized
from qap_jax.xla.lanes import Lanes, Stack

T = TypeVar("T")
Shapes = Sequence[Array | ShapeDtypeStruct]
_Types = tuple[tuple[tuple[int, ...], jnp.dtype], ...]

#: Inside `with lockstep(True)` programs take the GPU's form on any device, and inside `lockstep(False)` the CPU's.
lockstep = jax.make_user_context(None)


def is_lockstep() -> bool:
    """Return whether the code that is being traced is meant for a GPU. A wrong guess only costs speed."""
    if lockstep.value is not None:
        return lockstep.value
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (getattr(device, "platform", device) or jax.default_backend()) != "cpu"


def cpu_or_gpu(cpu: Callable[[], T], gpu: Callable[[], T]) -> T:
    """Return `cpu()` on a CPU and `gpu()` on any other device. The two must give the same result."""
    (cpu_form, cpu_captured, shapes), (gpu_form, gpu_captured, _) = flattened(cpu), flattened(gpu)
    leaves, tree = jax.tree.flatten(shapes)
    split = len(cpu_captured)

    def on_cpu(*flat: Array) -> Sequence[Array]:
        # `materialize_repeated` cannot see from outside that a pass over a matrix reads these scalars.
        return cpu_form(*(materialized(value) if value.ndim == 0 else value for value in flat[:split]))

    results = by_device(on_cpu, lambda *flat: gpu_form(*flat[split:]), leaves, *cpu_captured, *gpu_captured)
    return jax.tree.unflatten(tree, results)


def as_one_operation(function: Callable[..., T], *args: PyTree) -> T:
    """Return `function(*args)`. Under `vmap` on a CPU, each lane runs all of it before the next lane begins.

    Under `shard_map`, the results vary over the devices wherever any argument does, so loops inside need no casts.
    """
    with checking_variation(False):
        flat, captured, shapes = flattened(function, *jax.tree.map(_without_variation, args))
    leaves, tree = jax.tree.flatten(shapes)
    return jax.tree.unflatten(tree, by_device(flat, flat, leaves, *captured, *jax.tree.leaves(args), is_boundary=True))


def map_lanes(function: Callable[..., T], *batches: PyTree) -> T:
    """Return `vmap(function)(*batches)`. A CPU runs each lane to its end before the next begins."""
    return jax.vmap(partial(as_one_operation, function))(*batches)


def by_device(
    cpu: FlatFunction, gpu: FlatFunction, like: Shapes, *args: Array, is_boundary: bool = False
) -> Sequence[Array]:
    """Apply one of two forms of a function to `args`. The forms capture no array, and give results shaped as `like`.

    `is_boundary` says that the function is a loop or a whole program, so that XLA does not fuse its neighbours with it.
    """
    return across_lanes(lambda every, *stacks: every.map(gpu, stacks), like, *args, cpu=cpu, is_boundary=is_boundary)


def across_lanes(
    gpu: FlatFunction, like: Shapes, *args: Array, cpu: FlatFunction | None = None, is_boundary: bool = True
) -> Sequence[Array]:
    """Do as `by_device`, for a GPU's form that sees all lanes. Without a form of its own, a CPU runs it lane by lane.

    `gpu` takes the `Lanes` and a `Stack` for each argument. Its results have a leading axis for each `vmap`.
    """
    shapes, form = tuple((result.shape, result.dtype) for result in like), _GpuForm(gpu, Lanes(()), ((),) * len(args))
    return _by_device_p.bind(*args, cpu=cpu or form, gpu=form, shapes=shapes, is_boundary=is_boundary)


def update_across_lanes(
    gpu: Callable[[Lanes, Sequence[Stack], list[Array]], list[Array]],
    shared: Sequence[Array],
    state: Sequence[Array],
    cpu: FlatFunction | None = None,
) -> Sequence[Array]:
    """Do as `across_lanes`, for a function that only reads the `shared` arrays, and gives each lane a new `state`."""

    def with_own_states(every: Lanes, *stacks: Stack) -> list[Array]:
        return gpu(every, stacks[: len(shared)], [every.spread(stack) for stack in stacks[len(shared) :]])

    return across_lanes(with_own_states, state, *shared, *state, cpu=cpu)


def flattened(function: Callable[..., object], *args: PyTree) -> tuple[FlatFunction, Sequence[Array], PyTree]:
    """Trace `function` once, and return a flat function, the arrays that it captured, and its result's shapes.

    The flat function takes the captured arrays and then the leaves of `args`.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    jaxpr, count = closed.jaxpr, len(closed.consts)
    return lambda *flat: jax.core.eval_jaxpr(jaxpr, flat[:count], *flat[count:]), closed.consts, shapes


def _without_variation(value: Array) -> ShapeDtypeStruct:
    """Return a value's shape and type, without the devices over which it varies under `shard_map`."""
    kind = jax.typeof(value)
    return ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


@dataclass(frozen=True, eq=False)
class _GpuForm:
    """A function of all lanes, with a record of the `vmap`s that have been applied to it."""

    function: FlatFunction
    lanes: Lanes
    #: For each argument, whether it varies in each `vmap`.
    varies: tuple[tuple[bool, ...], ...]

    def __call__(self, *args: Array) -> Sequence[Array]:
        return self.function(self.lanes, *map(Stack, args, self.varies))

    def mapped(self, length: int, axes: Sequence[int | None]) -> "_GpuForm":
        varies = tuple((axis is not None, *inner) for axis, inner in zip(axes, self.varies, strict=True))
        return replace(self, lanes=Lanes((length, *self.lanes.shape)), varies=varies)


def _result_types(*args: ShapedArray, shapes: _Types, **_: object) -> list[ShapedArray]:
    results = [ShapedArray(*shape) for shape in shapes]
    varying = [arg for arg in args if arg.manual_axis_type.varying]
    if not varying:
        return results
    mesh_axes = frozenset.union(*(arg.manual_axis_type.varying for arg in varying))
    variation = varying[0].manual_axis_type.update(varying=mesh_axes)
    unsharded = varying[0].sharding.update(spec=jax.sharding.PartitionSpec())
    return [result.update(sharding=unsharded, manual_axis_type=variation) for result in results]


def _batch(
    args: Sequence[Array], axes: Sequence[int | None], *, cpu: FlatFunction, gpu: _GpuForm, shapes: _Types, **_: object
) -> tuple[Sequence[Array], list[int]]:
    mapped = [index for index, axis in enumerate(axes) if axis is not None]
    args = [arg if axis is None else jnp.moveaxis(arg, axis, 0) for arg, axis in zip(args, axes, strict=True)]
    lanes = args[mapped[0]].shape[0]

    def lane_by_lane(*flat: Array) -> Sequence[Array]:
        def lane(slices: dict[int, Array]) -> Sequence[Array]:
            return cpu(*(slices.get(index, arg) for index, arg in enumerate(flat)))

        if lanes == 1:  # A loop would copy the lane, which may be large.
            return [result[None] for result in lane({index: flat[index].squeeze(0) for index in mapped})]
        return lax.map(lane, {index: flat[index] for index in mapped})

    stacked = tuple(((lanes, *shape), dtype) for shape, dtype in shapes)
    results = _by_device_p.bind(*args, cpu=lane_by_lane, gpu=gpu.mapped(lanes, axes), shapes=stacked, is_boundary=True)
    return results, [0] * len(shapes)


def _differentiate(
    primals: Sequence[Array], tangents: Sequence[object], *, gpu: FlatFunction, **_: object
) -> tuple[list[Array], list[Array]]:
    """Differentiate the GPU's form. The CPU's is the same function, but JAX cannot see through it."""
    moving = [index for index, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]

    def of_moving(*values: Array) -> list[Array]:
        replaced = dict(zip(moving, values, strict=True))
        return list(gpu(*(replaced.get(index, primal) for index, primal in enumerate(primals))))

    return jax.jvp(of_moving, [primals[index] for index in moving], [tangents[index] for index in moving])


def _lower(
    is_cpu: bool, context: mlir.LoweringRuleContext, *args: object, cpu: FlatFunction, gpu: FlatFunction, **_: object
) -> Sequence[Any]:
    shapes = [ShapedArray(arg.shape, arg.dtype, arg.weak_type) for arg in cast(list[ShapedArray], context.avals_in)]
    with checking_variation(False):
        function = gpu
        if is_cpu and not lockstep.value:
            function = jaxpr_as_fun(materialize_repeated(jax.make_jaxpr(cpu)(*shapes)))
        return mlir.lower_fun(function)(context.replace(avals_in=shapes), *args)


_by_device_p = Primitive("by_device")
_by_device_p.multiple_results = True
_by_device_p.def_impl(lambda *args, **params: jax.jit(partial(_by_device_p.bind, **params))(*args))
_by_device_p.def_abstract_eval(_result_types)
batching.primitive_batchers[_by_device_p] = _batch
ad.primitive_jvps[_by_device_p] = _differentiate
mlir.register_lowering(_by_device_p, partial(_lower, True), platform="cpu")
mlir.register_lowering(_by_device_p, partial(_lower, False))
