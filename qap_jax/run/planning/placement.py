"""Which processor a batch runs on, and how wide its colonies are, on a machine that has a GPU.

A move of all searches in lockstep takes a GPU a dozen launches, however few searches there are. A CPU is faster for
work that is too narrow to be worth those. A colony's width must depend on its problem alone, so that a run finds the
same in any batch. The processor may depend on the whole batch, since it changes only how floats are rounded.
"""

from qap_jax.methods import Method
from qap_jax.methods.auto.opening import LARGEST_TINY
from qap_jax.run.batches.device_forms import DeviceForms
from qap_jax.run.estimates import dense_move_seconds
from qap_jax.run.hardware import Machine, Processor

# A GPU's move takes about 40 µs at the least. It gets a batch whose move would take four cores longer than that.
_LEAST_CORE_SECONDS = 160e-6
# One sparse move takes a core a fifth of a microsecond, and a GPU about twice as many launches as a dense one.
_FEWEST_SPARSE_CHAINS = 2048


def widened_for(machine: Machine, method: Method, padded: int, *, is_sparse: bool) -> Method:
    """Return `method` with the widths that the user left alone set to fill a GPU, if one such problem can fill it."""
    if machine.gpu is None:
        return method
    is_narrow = is_sparse or padded <= LARGEST_TINY
    return method if is_narrow and machine.cpu is not None else method.widened(padded)


def processor_for(machine: Machine, forms: DeviceForms, method: Method, runs: int) -> Processor:
    """Return the processor for a batch with so many runs of each of these forms."""
    searches = len(forms.sizes) * runs * method.width
    return machine.default if goes_to_the_gpu(machine, forms, searches) else machine.cpu or machine.default


def goes_to_the_gpu(machine: Machine, forms: DeviceForms, searches: int) -> bool:
    """Whether so many searches of this form are to run on a GPU: because they fill it, or the user has asked for it."""
    if machine.gpu is None or machine.cpu is None:
        return machine.gpu is not None
    if forms.is_sparse:
        return searches >= _FEWEST_SPARSE_CHAINS
    return searches * dense_move_seconds(forms.padded**2) >= _LEAST_CORE_SECONDS
