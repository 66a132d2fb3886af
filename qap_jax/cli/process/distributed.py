"""Where the processes of `--distributed` meet, from flags or from Slurm's variables, and which GPUs each one takes."""

import math
import os
import re
import socket
from typing import Any

from qap_jax.cli.options import Peers
from qap_jax.errors import InputError
from qap_jax.problem.names import quote
from qap_jax.run.cluster.distributed.joining import Meeting, listening_address
from qap_jax.run.cluster.distributed.store import Address
from qap_jax.system import gpus

FLAGS = "--coordinator, --processes and --process-id"
_SLURM = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
# A job's port follows from its number, as it does in JAX, so that a firewall's rule for JAX holds.
_FIRST_JOB_PORT, _JOB_PORTS = 61440, 4096
_ARRIVAL_SECONDS = 300


def meeting_of(peers: Peers) -> Meeting:
    coordinator, processes, process_id = peers.coordinator, peers.processes, peers.process_id
    if processes is None and process_id is None and all(name in os.environ for name in _SLURM):
        processes, process_id = _number("SLURM_NTASKS"), _number("SLURM_PROCID")
        coordinator = coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS") or _first_node()
    if coordinator is None or processes is None or process_id is None:
        raise InputError(f"--distributed needs to be started by Slurm's srun, or else needs all of {FLAGS}")
    address = _address(coordinator, "--coordinator")
    if not 0 <= process_id < processes:
        raise InputError(f"--process-id must be from 0 to one less than --processes, not {process_id} of {processes}")
    seconds = _ARRIVAL_SECONDS if peers.peer_timeout is None else peers.peer_timeout
    if not 0 < seconds < math.inf:
        raise InputError(f"--peer-timeout must be a positive, finite number of seconds, not {seconds}")
    bound = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS")
    listening = _address(bound, "JAX_COORDINATOR_BIND_ADDRESS") if bound else listening_address(address)
    return Meeting(address, listening, processes, process_id, seconds)


def gpus_in_view() -> list[Any]:
    """Processes that give the same value see the same GPUs."""
    # Slurm hides other tasks' GPUs from a task that has its own, and then each numbers its own from 0.
    own_task = os.environ.get("SLURM_PROCID") if "SLURM_GPUS_PER_TASK" in os.environ else None
    return [socket.gethostname(), gpus.visible(), own_task]


def own_gpus(views: list[Any], process_id: int) -> list[int] | None:
    """This process's share of the GPUs that it sees, given each process's `gpus_in_view`. None means all."""
    if chosen := os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return [int(number) for number in re.findall(r"[0-9]+", chosen)]
    sharers = [process for process, view in enumerate(views) if view == views[process_id]]
    count, place = len(views[process_id][1]), sharers.index(process_id)
    if count == 0 or len(sharers) == 1:
        return None
    return list(range(place, count, len(sharers))) or [place % count]


def processes_on_a_gpu(views: list[Any], process_id: int) -> int:
    """The most processes that `own_gpus` gives any one of this process's GPUs to."""
    visible = views[process_id][1]
    return math.ceil(views.count(views[process_id]) / len(visible)) if visible else 1


def _first_node() -> str:
    """Slurm writes a list of nodes as `a1,b2` or `rack[1-2]-node[01-04,07]`."""
    nodes = re.sub(r"\[([0-9]+)[^\]]*\]", r"\1", os.environ["SLURM_STEP_NODELIST"])
    port = os.environ.get("JAX_COORDINATOR_PORT") or _FIRST_JOB_PORT + _number("SLURM_JOB_ID") % _JOB_PORTS
    return f"{nodes.split(',')[0]}:{port}"


def _address(text: str, source: str) -> Address:
    match = re.fullmatch(r"(\S+):([0-9]{1,5})", text)
    try:
        if match and 0 < int(match[2]) < 2**16 and match[1].encode("idna"):
            return Address(match[1].strip("[]"), int(match[2]))
    except UnicodeError:
        pass
    raise InputError(f"{source} must be HOST:PORT, not {quote(text)}")


def _number(variable: str) -> int:
    try:
        return int(os.environ[variable])
    except ValueError:
        raise InputError(f"{variable} must be a whole number, not {quote(os.environ[variable])}") from None
