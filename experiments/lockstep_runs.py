"""Running a GPU's program on a CPU, and counting the passes of its loops and the moves that were active."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qap_jax.kernels.dense import pair_table
from qap_jax.local_search import base as local_search
from qap_jax.run.batches.stage import Stage
from qap_jax.run.engine.chunks import BufferCache, Chunk
from qap_jax.run.planning.shape import Shape
from qap_jax.run.program import programs
from qap_jax.run.program.block import INIT, NEW_ITERATION, NO_PAUSE, StepRequest
from qap_jax.run.program.compiling import compile_block
from qap_jax.xla import forms, lanes, loops
from qap_jax.xla.fusion import materialized


class Counts:
    def __init__(self) -> None:
        #: By the loop's numbered name.
        self.passes: Counter[str] = Counter()
        #: The moves that searches made, and those that lanes went through.
        self.active_moves, self.lane_moves = 0, 0


@contextmanager
def numbered_loops(counts: Counts | None = None) -> Iterator[None]:
    """Each loop's name gets a number, which is the same for any device. With `counts`, the program fills them in."""
    numbers, named_loop, in_twos = itertools.count(), lanes.named_loop, local_search.repeat_in_twos

    def numbered(name: str, running: Callable[[Any], Array], body: Callable[[Any], Any], state: Any) -> Any:
        name = f"{name}#{next(numbers)}"

        def counted(state: Any) -> Any:
            if counts is not None:
                jax.debug.callback(lambda: counts.passes.update([name]))
            return body(state)

        return named_loop(name, running, counted, state)

    def watched(running: Any, move: Any, walk: local_search.Walk, *, yields: bool) -> local_search.Walk:
        after, block = in_twos(running, move, walk, yields=yields), loops.YIELDING_BLOCK if yields else loops.BLOCK

        def note(made: np.ndarray) -> None:
            assert counts is not None
            counts.active_moves += int(made.sum())
            # Some lane moves in every block.
            counts.lane_moves += made.size * block * -(-int(made.max()) // block)

        def of_all_lanes(every: lanes.Lanes, last: lanes.Stack, first: lanes.Stack) -> Sequence[Array]:
            jax.debug.callback(note, every.spread(last) - every.spread(first))
            return [every.spread(last)]

        return after._replace(moves=forms.across_lanes(of_all_lanes, [after.moves], after.moves, walk.moves)[0])

    jax.clear_caches()
    with ExitStack() as patches:
        patches.enter_context(patch.object(lanes, "named_loop", numbered))
        if counts is not None:
            patches.enter_context(patch.object(local_search, "repeat_in_twos", watched))
            patches.enter_context(patch.object(pair_table, "rotations", _rotations_for_a_cpu))
        yield


def _rotations_for_a_cpu(vector: Array, count: int) -> Array:
    """The same matrix. The GPU's view of it costs a CPU a division for each entry."""
    twice = jnp.concatenate([vector, vector])
    return materialized(
        jax.vmap(lambda first: lax.dynamic_slice_in_dim(twice, first, len(vector)))(jnp.arange(1, count + 1))
    )


def counted(stage: Stage, shape: Shape, steps_before: int, steps: int) -> Counts:
    """For one call that takes a full chunk through so many `steps`, after a call that has made some before."""
    counts, (cpu, *_) = Counts(), jax.local_devices(backend="cpu")
    with programs.settings(), numbered_loops(counts):
        program = compile_block(stage.example, shape.form, cpu)
        resident = BufferCache(stage, shape.form).on(cpu, Chunk(np.arange(shape.chunk)))
        state, reports = resident.state, [np.zeros(*leaf) for leaf in program.reports]
        for entry, count in ((INIT, steps_before), (NEW_ITERATION, steps)):
            Counts.__init__(counts)
            request = np.tile(StepRequest._make([entry, count, NO_PAUSE, NO_PAUSE, 0, shape.width]), (shape.chunk, 1))
            ants = [np.zeros(*leaf) for leaf in program.ants]
            state, *_ = jax.block_until_ready(program.compiled(resident.lanes, state, ants, reports, reports, request))
            jax.effects_barrier()
    return counts
