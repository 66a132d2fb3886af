"""`--distributed`: finds the other processes, from flags or from Slurm's variables, and divides the GPUs among them."""

import math
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

from qap_jax.cli.options import COORDINATOR_FLAGS, ClusterFlags
from qap_jax.cli.output import terminal
from qap_jax.errors import InputError
from qap_jax.problem.names import quote
from qap_jax.run.cluster.distributed.joining import Meeting, join, listening_address
from qap_jax.run.cluster.distributed.store import Address
from qap_jax.system import gpus, interrupts

if TYPE_CHECKING:
    from qap_jax.run.cluster.distributed.hosts import Hosts

_SLURM_VARIABLES = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
# A job's port follows from its number, as it does in JAX, so that a firewall's rule for JAX holds here too.
_FIRST_JOB_PORT, _JOB_PORTS = 61440, 4096
_ARRIVAL_SECONDS = 300
# A process falls silent for a while when a long call of C code holds Python's lock, so the wait is never shorter.
_LEAST_SILENT_SECONDS = 15.0
# By default JAX lets each process have this share of a GPU's memory. Either variable sets another share.
_DEFAULT_MEMORY_SHARE, _MEMORY_VARIABLES = 0.75, ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")


class VisibleGpus(NamedTuple):
    """The GPUs that a process can see. Two processes with equal values see the same ones."""

    host: str
    devices: list[str]
    #: Slurm can give a task GPUs of its own, which it then numbers from 0. If it has, this is the task's number.
    own_task: str | None


@contextmanager
def join_processes(flags: ClusterFlags) -> Iterator["Hosts"]:
    """Wait for the other processes, and stay in touch with them until the block ends."""
    meeting = read_coordinator(flags)
    # Bad flags have been refused before these slow imports.
    from qap_jax.run.cluster.distributed import hosts
    from qap_jax.run.cluster.distributed.statuses import Statuses

    timeout = hosts.PATIENCE_SECONDS if flags.peer_timeout is None else max(flags.peer_timeout, _LEAST_SILENT_SECONDS)
    with (
        join(meeting, list(visible_gpus()), terminal.note) as (store, tokens, everyones_gpus),
        Statuses(store, meeting.process_id, meeting.processes, timeout, tokens) as statuses,
        hosts.joined_by_the_command(store, statuses) as own_hosts,
    ):
        interruption = statuses.interruption = interrupts.current()
        leave_at_once = interruption.leave

        def tell_the_others_and_leave(signal_number: int) -> None:
            interruption.note(signal_number)
            statuses.leave()
            leave_at_once(signal_number)

        interruption.leave = tell_the_others_and_leave
        _use_own_gpus([VisibleGpus(*each) for each in everyones_gpus], meeting.process_id)
        yield own_hosts


def read_coordinator(flags: ClusterFlags) -> Meeting:
    """Work out where process 0 listens, how many processes there are, and which of them this one is."""
    coordinator, processes, process_id = flags.coordinator, flags.processes, flags.process_id
    if processes is None and process_id is None and all(name in os.environ for name in _SLURM_VARIABLES):
        processes, process_id = _whole_number("SLURM_NTASKS"), _whole_number("SLURM_PROCID")
        coordinator = coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS") or _first_slurm_node()
    if coordinator is None or processes is None or process_id is None:
        raise InputError(f"--distributed needs to be started by Slurm's srun, or else needs all of {COORDINATOR_FLAGS}")
    address = _address(coordinator, "--coordinator")
    if not 0 <= process_id < processes:
        raise InputError(f"--process-id must be from 0 to one less than --processes, not {process_id} of {processes}")
    seconds = _ARRIVAL_SECONDS if flags.peer_timeout is None else flags.peer_timeout
    if not 0 < seconds < math.inf:
        raise InputError(f"--peer-timeout must be a positive, finite number of seconds, not {seconds}")
    bind_address = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS")
    listening = _address(bind_address, "JAX_COORDINATOR_BIND_ADDRESS") if bind_address else listening_address(address)
    return Meeting(address, listening, processes, process_id, seconds)


def _first_slurm_node() -> str:
    """Return the job's first node and its port. Slurm lists nodes as `a1,b2` or as `rack[1-2]-node[01-04,07]`."""
    nodes = re.sub(r"\[([0-9]+)[^\]]*\]", r"\1", os.environ["SLURM_STEP_NODELIST"])
    port = os.environ.get("JAX_COORDINATOR_PORT") or _FIRST_JOB_PORT + _whole_number("SLURM_JOB_ID") % _JOB_PORTS
    return f"{nodes.split(',')[0]}:{port}"


def _address(text: str, source: str) -> Address:
    match = re.fullmatch(r"(\S+):([0-9]{1,5})", text)
    with suppress(UnicodeError):  # Encoding fails for a name that no host can have.
        if match and 0 < int(match[2]) < 2**16 and match[1].encode("idna"):
            return Address(match[1].strip("[]"), int(match[2]))
    raise InputError(f"{source} must be HOST:PORT, not {quote(text)}")


def _whole_number(variable: str) -> int:
    try:
        return int(os.environ[variable])
    except ValueError:
        raise InputError(f"{variable} must be a whole number, not {quote(os.environ[variable])}") from None


def visible_gpus() -> VisibleGpus:
    own_task = os.environ.get("SLURM_PROCID") if "SLURM_GPUS_PER_TASK" in os.environ else None
    return VisibleGpus(socket.gethostname(), gpus.visible(), own_task)


def own_gpus(by_process: list[VisibleGpus], process_id: int) -> list[int] | None:
    """Return this process's share of the GPUs that it sees, or None if it may take them all."""
    if chosen := os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return [int(number) for number in re.findall(r"[0-9]+", chosen)]
    sharers = [process for process, visible in enumerate(by_process) if visible == by_process[process_id]]
    count, rank = len(by_process[process_id].devices), sharers.index(process_id)
    if count == 0 or len(sharers) == 1:
        return None
    return list(range(rank, count, len(sharers))) or [rank % count]


def processes_on_a_gpu(by_process: list[VisibleGpus], process_id: int) -> int:
    """Return the most processes to which `own_gpus` gives any one of this process's GPUs."""
    visible = by_process[process_id]
    return math.ceil(by_process.count(visible) / len(visible.devices)) if visible.devices else 1


def _use_own_gpus(by_process: list[VisibleGpus], process_id: int) -> None:
    """Tell JAX which GPUs to use, and to take only a fair part of the memory of one that is shared."""
    import jax

    if (own := own_gpus(by_process, process_id)) is not None:
        for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
            jax.config.update(setting, ",".join(map(str, own)))
    if (sharers := processes_on_a_gpu(by_process, process_id)) > 1 and not os.environ.keys() & _MEMORY_VARIABLES:
        os.environ[_MEMORY_VARIABLES[0]] = f"{_DEFAULT_MEMORY_SHARE / sharers:.3f}"
