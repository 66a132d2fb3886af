"""How a stage's lanes are cut into chunks for this machine. A chunk is the lanes that one call of the program takes.

No result depends on the shape, but speed, memory and the number of programs to compile all do.
"""

import math
from typing import NamedTuple

from qap_jax.methods.base import GPU_CELLS
from qap_jax.parameters.base import is_built_in
from qap_jax.run.batches.stage import Stage
from qap_jax.run.estimates import BLOCK_SECONDS
from qap_jax.run.hardware import CALLS_ON_A_GPU, Processor
from qap_jax.run.program.block import has_ants
from qap_jax.run.program.compiling import ProgramForm

# A CPU runs lanes in turn, so a chunk only saves calls, which pays for many small lanes with short steps. For each
# number of lanes in a chunk, this has the largest padded size that may have so many.
_CPU_CHUNKS = {1024: 16, 256: 32, 64: 56, 8: 128}
# Only problems that come in such large chunks are small enough, and many enough, to repay one kernel.
_FEWEST_LANES_IN_ONE_KERNEL = 256
# Each size of chunk is a program of its own, which is worth compiling only if each core gets this many chunks.
_CHUNKS_FOR_A_CORE = 2
# The first steps of all lanes in a chunk take at most this long, and so does any step of a program that cannot pause.
_SHORT_SECONDS = 2 * BLOCK_SECONDS
# A turn of more lanes than this is cut into blocks anyway.
_LANES_IN_A_TURN = 256
# A GPU's narrowest chunk has enough searches to keep it busy, but no more than this. Its others are wider by these
# factors. Every number of runs takes one of the three, so few programs serve them all.
_MOST_SEARCHES_IN_THE_NARROWEST, _GPU_WIDENINGS = 2**11, (1, 8, 64)
# A call's launches take about as long as the work of this many narrowest chunks.
_LAUNCHES_IN_CHUNKS = 1.5
# A dense search on a GPU needs about this share of its memory on a CPU. The engine checks the compiled program too.
_SHARE_OF_A_CPUS_SEARCH = 0.4
# The calls in flight may have this share of a GPU's memory. The rest is left to resting chunks, XLA and the caller.
_SHARE_FOR_CALLS = 0.5


class Shape(NamedTuple):
    #: What the compiled program depends on.
    form: ProgramForm
    #: A colony's ants, or 1 for any other method.
    width: int
    #: How many calls run at a time, on all devices together.
    workers: int
    #: How many devices get work.
    devices: int

    @property
    def chunk(self) -> int:
        return self.form.lanes

    @property
    def serial_lanes(self) -> int:
        """How many lanes a call works through one after another."""
        return 1 if self.form.in_lockstep else self.form.lanes


def shape_of(stage: Stage, lanes: int, chunk_size: int | None, lanes_in_program: int) -> Shape:
    """Choose a stage's shape.

    Args:
        stage: The stage.
        lanes: How many of its lanes this process searches.
        chunk_size: The lanes in a chunk, if the user has chosen that.
        lanes_in_program: The lanes of all stages that can share its program.
    """
    method, processor = stage.method, stage.processor
    width = method.width if has_ants(method) else 1
    workers, devices = processor.workers, len(processor.devices)
    if processor.is_gpu:
        form = _gpu_form(stage, width, math.ceil(lanes / devices), chunk_size and min(chunk_size, lanes))
    else:
        # Few searches of a very large problem fit into memory at once.
        workers = min(workers, 2 * max(processor.memory // stage.estimates.search_bytes, 1))
        chunk = min(chunk_size, lanes) if chunk_size else _cpu_chunk(stage, lanes_in_program, workers)
        pauses = chunk == 1 or not _has_only_short_steps(stage)
        form = ProgramForm(chunk, pauses=pauses, is_one_kernel=not pauses and chunk >= _FEWEST_LANES_IN_ONE_KERNEL)
    return Shape(form, width, workers, min(math.ceil(lanes / form.lanes), devices))


def bytes_for_a_call(processor: Processor) -> int:
    return int(_SHARE_FOR_CALLS * processor.memory / CALLS_ON_A_GPU)


def halved(shape: Shape, times: int = 1) -> Shape:
    """Halve a shape's memory so many `times`, as far as fewer lanes and then fewer ants at a time allow."""
    form = shape.form
    for _ in range(times):
        form = _halved(form)
    return shape._replace(form=form)


def _halved(form: ProgramForm) -> ProgramForm:
    return (
        form._replace(lanes=math.ceil(form.lanes / 2))
        if form.lanes > 1
        else form._replace(group=math.ceil(form.group / 2))
    )


def _gpu_form(stage: Stage, width: int, lanes: int, chunk_size: int | None) -> ProgramForm:
    """Return the quickest form that fits a GPU's memory, for so many `lanes` on each device."""
    guess, shares_instance = stage.estimates, stage.has_one_instance
    search_cells = stage.padded if stage.forms.is_sparse else stage.padded**2
    narrowest = max(min(GPU_CELLS // search_cells, _MOST_SEARCHES_IN_THE_NARROWEST) // width, 1)
    search_bytes = guess.search_bytes * (1 if stage.forms.is_sparse else _SHARE_OF_A_CPUS_SEARCH)

    def fitting(form: ProgramForm) -> ProgramForm:
        lane_bytes = form.group * search_bytes + (0 if shares_instance else guess.instance_bytes)
        fits = form.lanes * lane_bytes <= bytes_for_a_call(stage.processor)
        return form if fits or _halved(form) == form else fitting(_halved(form))

    def time_in_chunks(form: ProgramForm) -> float:
        return math.ceil(lanes / form.lanes) * (form.lanes / narrowest + _LAUNCHES_IN_CHUNKS)

    chunks = [chunk_size] if chunk_size else [narrowest * widening for widening in _GPU_WIDENINGS]
    forms = [ProgramForm(chunk, width, in_lockstep=True, shares_instance=shares_instance) for chunk in chunks]
    return min(map(fitting, forms), key=time_in_chunks)


def _cpu_chunk(stage: Stage, lanes: int, workers: int) -> int:
    """Return the largest chunk whose first steps are short, and of which every worker gets several."""
    first_step_seconds = stage.first_step_moves * stage.estimates.move_seconds
    for chunk, largest in _CPU_CHUNKS.items():
        has_short_steps = stage.padded <= largest and first_step_seconds * min(chunk, _LANES_IN_A_TURN) < _SHORT_SECONDS
        if has_short_steps and lanes >= _CHUNKS_FOR_A_CORE * chunk * workers:
            return chunk
    return 1


def _has_only_short_steps(stage: Stage) -> bool:
    """Whether the program need not be able to pause. A user's own method may take far longer than it says."""
    if stage.forms.is_sparse or not is_built_in(stage.method):
        return False
    moves = max(method.expected_moves(stage.padded) for method in stage.methods)
    return moves * stage.estimates.move_seconds < _SHORT_SECONDS
