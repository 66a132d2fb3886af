"""Several processes on one command: the workers of `--dask`, or the processes of `--distributed`.

Under `--distributed` the first prints and writes, unless one of them is lost.
"""

import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from qap_jax.cli.options import Peers
from qap_jax.cli.output import terminal
from qap_jax.errors import InputError
from qap_jax.io.paths import resolved
from qap_jax.problem.names import quote
from qap_jax.system import interrupts

if TYPE_CHECKING:
    from qap_jax.run.cluster.distributed.hosts import Hosts

# By default JAX lets each process have this share of a GPU's memory. Either variable sets another.
_JAXS_MEMORY_SHARE, _MEMORY_SHARES = 0.75, ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
# A process that holds Python's lock, in a long call of C code, misses its posts for a while.
_LEAST_PEER_TIMEOUT = 15.0


class Cluster:
    """The processes of this command. With neither flag there is one, and JAX is not imported."""

    def __init__(self, hosts: "Hosts | None" = None, executor: Executor | None = None) -> None:
        self._hosts, self.executor = hosts, executor
        self._id, self._began = hosts.index if hosts else 0, time.time()

    @property
    def is_first(self) -> bool:
        return self._id == 0

    @property
    def has_lost_a_process(self) -> bool:
        return self._hosts is not None and self._hosts.loss is not None

    @property
    def reports(self) -> bool:
        """Whether this process prints and writes. If some runs are missing, each has answers that the others lack."""
        return self.is_first or bool(self._missing)

    def own(self, path: str | None) -> str | None:
        """Where this process writes a file. The first of those left takes the name that was given.

        A process that had only stalled may find that another has taken the name meanwhile, and leaves that file alone.
        """
        if path is None or not self._missing:
            return path
        is_taken = os.path.isfile(resolved(path)) and os.path.getmtime(resolved(path)) > self._began
        if self._id == (1 if 0 in self._missing else 0) and not is_taken:
            return path
        stem, suffix = os.path.splitext(path)
        return f"{stem}.process-{self._id}{suffix}"

    @property
    def _missing(self) -> list[int]:
        return self._hosts.missing if self._hosts else []


@contextmanager
def joined(peers: Peers) -> Iterator[Cluster]:
    if peers.distributed and peers.dask is not None:
        raise InputError("give --dask or --distributed, not both")
    if not peers.distributed and any(v is not None for v in (peers.coordinator, peers.processes, peers.process_id)):
        raise InputError("--coordinator, --processes and --process-id need --distributed")
    if peers.distributed:
        with _distributed(peers) as cluster:
            yield cluster
    elif peers.dask is not None:
        with _dask_executor(peers.dask) as executor:
            yield Cluster(executor=executor)
    else:
        yield Cluster()


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask: install qap-jax with its extra [dask]") from None
    try:
        # With no address, Dask would start a cluster of its own, and listen on ports.
        client = Client(address.strip() or "?", set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"--dask: cannot reach a scheduler at {quote(address)}: {error}") from None
    with closing(client):
        yield client.get_executor()


@contextmanager
def _distributed(peers: Peers) -> Iterator[Cluster]:
    from qap_jax.cli.process.meeting import gpus_in_view, meeting_of

    meeting = meeting_of(peers)

    from qap_jax.run.cluster.distributed import hosts
    from qap_jax.run.cluster.distributed.joining import join
    from qap_jax.run.cluster.distributed.statuses import Statuses

    patience = hosts.PATIENCE_SECONDS if peers.peer_timeout is None else max(peers.peer_timeout, _LEAST_PEER_TIMEOUT)
    with (
        join(meeting, gpus_in_view(), terminal.note) as (store, tokens, views),
        Statuses(store, meeting.process_id, meeting.processes, patience, tokens) as statuses,
        hosts.joined_by_the_command(store, statuses) as own_hosts,
    ):
        interruption = statuses.interruption = interrupts.current()
        leave_at_once = interruption.leave

        def tell_the_others_and_leave(signal_number: int) -> None:
            interruption.note(signal_number)
            statuses.leave()
            leave_at_once(signal_number)

        interruption.leave = tell_the_others_and_leave
        _take_own_gpus(views, meeting.process_id)
        cluster = Cluster(own_hosts)
        with terminal.notes_only_if(lambda: cluster.reports):
            yield cluster


def _take_own_gpus(views: list[object], process_id: int) -> None:
    import jax

    from qap_jax.cli.process.meeting import own_gpus, processes_on_a_gpu

    if (mine := own_gpus(views, process_id)) is not None:
        for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
            jax.config.update(setting, ",".join(map(str, mine)))
    if (sharers := processes_on_a_gpu(views, process_id)) > 1 and not os.environ.keys() & _MEMORY_SHARES:
        os.environ[_MEMORY_SHARES[0]] = f"{_JAXS_MEMORY_SHARE / sharers:.3f}"
