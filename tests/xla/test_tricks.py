"""Each compiler trick against its plain form, in the code that XLA makes. Nothing here is timed.

When the plain form's half of a test fails, XLA has caught up, and the trick can go.
"""

import importlib.util
import platform
import re
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.interpreters import batching

import oracles
import qap_jax as qap
from experiments import gpu_compiler
from experiments.hlo import Module
from qap_jax import xla
from qap_jax.kernels import encode
from qap_jax.methods import get_method
from qap_jax.run.request import Job
from qap_jax.xla import forms, lookup, single_kernel

SIZE = 104
MATRIX = np.random.default_rng(0).integers(1000, size=(SIZE, SIZE), dtype=np.int32)
VECTOR = np.random.default_rng(0).permutation(SIZE).astype(np.int32)
INSTANCE = encode(qap.Problem(*(matrix // 20 for matrix in oracles.random_problem(100).forms[:2]))).instance

# Later releases dump no LLVM code, and put short loops into one kernel by themselves.
as_in_jax_0_10 = pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="reads the code that jax 0.10 makes")
on_x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86's vector code")
for_a_gpu = pytest.mark.skipif(not importlib.util.find_spec("jax_cuda13_plugin"), reason="needs the extra gpu-compile")


def processor_flags():
    return Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""


def hlo(function, *args, **options):
    return jax.jit(lambda *args: function(*args)).lower(*args).compile(options).as_text()


@pytest.fixture
def machine_code(tmp_path_factory):
    """A function's optimized LLVM code."""

    def compiled(function, *args, **options):
        folder = tmp_path_factory.mktemp("dump")
        hlo(function, *args, xla_dump_to=str(folder), **options)
        return "".join(file.read_text() for file in folder.glob("*ir-with-opt*.ll"))

    return compiled


def descent(instance, assignment):
    search = qap.BestImprovement()
    return search.resume(instance, search.start(instance, assignment, np.zeros(2, np.uint32))).best


def in_one_kernel(function):
    """As searches use these operations: in the body of `repeat`."""

    def looped(*args):
        def move(carry, _):
            return carry[0] + 1, carry[1] + function(args[0] + carry[1].astype(args[0].dtype), *args[1:])

        return xla.repeat(lambda carry: carry[0] < args[0].ravel()[0], move, (jnp.int32(0), jnp.int32(0)))

    return looped


def test_a_vector_that_a_matrix_reads_is_computed_once(monkeypatch):
    def reads_in_the_longest_pass():
        module = Module(hlo(descent, INSTANCE, INSTANCE.initial))
        kernels = max((module.kernels(loop.body) for loop in module.loops()), key=len)
        passes = [
            module.kernels(k.callee("calls")) for k in kernels if k.opcode == "fusion" and k.size == MATRIX.nbytes
        ]
        return max(sum(step.opcode in ("dynamic-slice", "gather") for step in steps) for steps in passes)

    assert reads_in_the_longest_pass() == 0
    monkeypatch.setattr(forms, "materialize_repeated", lambda traced: traced)
    assert reads_in_the_longest_pass() >= 4


@as_in_jax_0_10
def test_a_search_is_one_kernel(machine_code, monkeypatch):
    def kernels():
        return len(re.findall(r"^define .*ptr @\S+\(ptr", machine_code(descent, INSTANCE, INSTANCE.initial), re.M))

    few = kernels()
    monkeypatch.setattr(single_kernel, "_as_one_kernel", lambda function: function)
    assert 0 < few < kernels() - 10


@as_in_jax_0_10
def test_a_cpu_runs_lanes_in_turn():
    def halve(matrix):
        return lax.while_loop(lambda matrix: matrix[0, 0] > 1, lambda matrix: matrix // 2, matrix)

    def innermost_carry(function):
        module = Module(hlo(function, np.stack([MATRIX] * 7)))
        (loop,) = (loop for loop in module.loops() if not module.loops(loop.body))
        return re.findall(rf"^%{re.escape(loop.body)} (.*)", module.text, re.M)[0]

    assert "s32[7," not in innermost_carry(partial(xla.map_lanes, halve))
    assert "s32[7," in innermost_carry(jax.vmap(halve))


def test_a_minimum_is_not_cut_into_windows():
    assert "reduce-window" not in hlo(xla.least, VECTOR)
    assert "reduce-window" in hlo(jnp.min, VECTOR)


def test_the_compiler_option_keeps_sums_whole():
    row_sums = partial(jnp.sum, axis=1)
    assert "reduce-window" not in hlo(row_sums, MATRIX, **xla.CPU_COMPILER_OPTIONS)
    assert "reduce-window" in hlo(row_sums, MATRIX)


@on_x86
@pytest.mark.skipif("avx512" not in processor_flags(), reason="XLA unrolls no loop on other processors")
@as_in_jax_0_10
def test_the_compiler_option_keeps_short_rows_vector_code(machine_code):
    instance = encode(qap.Problem(*(matrix // 20 for matrix in oracles.random_problem(30).forms[:2]))).instance

    def scalar_products(**changes):
        code = machine_code(descent, instance, instance.initial, **xla.CPU_COMPILER_OPTIONS | changes)
        return len(re.findall(r"= mul (?:nsw |nuw )*i32 ", code))

    assert scalar_products() + 30 < scalar_products(xla_backend_optimization_level=3)


@on_x86
@as_in_jax_0_10
def test_the_index_of_a_minimum_is_found_by_vector_code(machine_code):
    assert "vector.reduce.smin" in machine_code(in_one_kernel(lambda vector: xla.least(vector)[1]), VECTOR)
    assert "vector.reduce.smin" not in machine_code(
        in_one_kernel(partial(lax.argmin, axis=0, index_dtype="i4")), VECTOR
    )


@on_x86
@as_in_jax_0_10
def test_floats_are_compared_as_integers_without_a_look_for_nans(machine_code):
    def looks_for_nans(minimum):
        code = machine_code(in_one_kernel(minimum), VECTOR.astype(np.float32), **xla.CPU_COMPILER_OPTIONS)
        return "llvm.minimum" in code

    assert not looks_for_nans(lambda vector: xla.ordered(vector).min())
    assert looks_for_nans(lambda vector: vector.min().astype(jnp.int32))


@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (
            lambda m, i: xla.put_rows(m, (i, i + 1), (m[0], m[1]), i > 0),
            lambda m, i: m.at[jnp.stack([i, i + 1])].set(m[:2]),
        ),
        (
            lambda m, i: xla.put_cells(m, (i, i), (i, i + 1), (i, i), i > 0),
            lambda m, i: m.at[i, jnp.stack([i, i + 1])].set(i),
        ),
    ],
)
@as_in_jax_0_10
def test_writes_fit_in_one_kernel_where_a_scatter_does_not(ours, plain):
    def compiled(write):
        def move(carry, _):
            return carry[0] + 1, write(carry[1], carry[0])

        return hlo(lambda matrix: xla.repeat(lambda carry: carry[0] < 9, move, (jnp.int32(0), matrix)), MATRIX)

    assert "xla_cpu_small_call" in compiled(ours)
    assert "xla_cpu_small_call" not in compiled(plain)


@pytest.mark.parametrize(
    "operation", [jnp.sum, lambda m: jnp.sort(m[0])[3], lambda m: (m @ m)[1, 2], lambda m: m[0].at[VECTOR].add(1)[0]]
)
def test_a_move_that_no_kernel_can_hold_still_runs(operation):
    def move(carry, _):
        return carry[0] + 1, carry[1] + operation(jnp.asarray(MATRIX, jnp.float32) + carry[0])

    _, total = jax.jit(lambda: xla.repeat(lambda carry: carry[0] < 2, move, (0, jnp.float32(0))))()
    assert float(total) == pytest.approx(sum(float(operation(jnp.float32(MATRIX + k))) for k in range(2)), rel=1e-4)


def test_packed_keys_are_ordered_without_a_sort():
    def by_packing(major):
        return xla.rank(xla.pack(major, xla.iota(SIZE)))

    def by_sorting(major):
        return jnp.argsort(jnp.argsort(major, stable=True))

    assert np.array_equal(by_packing(VECTOR % 5), by_sorting(VECTOR % 5))
    assert " sort(" not in hlo(by_packing, VECTOR)
    assert " sort(" in hlo(by_sorting, VECTOR)


@pytest.mark.slow
@for_a_gpu
def test_a_gpu_asks_the_host_once_for_a_block_of_moves():
    def waits(loop):
        def halve(matrix):
            return loop(lambda matrix: matrix[0, 0] > 1, matrix)

        return gpu_compiler.loops_that_wait_each_move(Module(gpu_compiler.compile_for_a100(halve, MATRIX).as_text()))

    assert not waits(lambda going, first: xla.repeat(going, lambda m, active: jnp.where(active, m // 2, m), first))
    assert waits(lambda going, first: lax.while_loop(going, lambda matrix: matrix // 2, first))


@pytest.mark.slow
@for_a_gpu
def test_lookups_under_vmap_take_fewer_gpu_kernels_than_indexing():
    def kernels_in_a_move():
        jax.clear_caches()
        module = gpu_compiler.planned([Job(oracles.random_problem(30), get_method("rots"))], runs=512).module
        return len(module.kernels(gpu_compiler.move_loop(module).body))

    def as_jax_does(args, axes, *, axis):
        read = partial(lookup._read, axis=axis)
        return jax.vmap(read, axes)(*args), 0

    ours = kernels_in_a_move()
    batching.primitive_batchers[lookup._lookup_p] = as_jax_does
    try:
        assert ours < kernels_in_a_move()
    finally:
        batching.primitive_batchers[lookup._lookup_p] = lookup._batch
        jax.clear_caches()


def test_no_trick_is_used_outside_xla():
    package = Path(qap.__file__).parent
    insides = re.compile(
        r"\bmaterialized\(|optimization_barrier|xla_metadata|jax\.(extend|interpreters|_src)|(<<|>>) 12\b"
    )
    # system/forks.py must work without importing JAX, which all of xla/ does.
    outside = [file for file in package.rglob("*.py") if file.parent.name != "xla" and file.name != "forks.py"]
    assert [file.name for file in outside if insides.search(file.read_text(encoding="utf-8"))] == []
