"""The processes that share a command: one alone, the workers of `--dask`, or those of `--distributed`."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from qap_jax.cli.options import COORDINATOR_FLAGS, ClusterFlags
from qap_jax.cli.output import terminal
from qap_jax.errors import InputError
from qap_jax.io.paths import resolved
from qap_jax.problem.names import quote

if TYPE_CHECKING:
    from qap_jax.run.cluster.distributed.hosts import Hosts


class Cluster:
    """This process's place among the others. Under `--distributed`, process 0 prints and writes unless one is lost."""

    def __init__(self, hosts: "Hosts | None" = None, executor: Executor | None = None) -> None:
        self._hosts, self.executor = hosts, executor
        self.process_id, self._began = hosts.index if hosts else 0, time.time()

    @property
    def has_lost_a_process(self) -> bool:
        return self._hosts is not None and self._hosts.loss is not None

    @property
    def reports(self) -> bool:
        """Whether this process prints and writes. If some runs are missing, each has answers that the others lack."""
        return self.process_id == 0 or bool(self._hosts and self._hosts.missing)

    def own_path(self, path: str) -> str:
        """Return where this process writes a file. After a loss, only the first process left takes the name given.

        A process that had only stalled may find that another has taken the name meanwhile, and leaves that file alone.
        """
        if not (self._hosts and self._hosts.missing):
            return path
        is_taken = os.path.isfile(resolved(path)) and os.path.getmtime(resolved(path)) > self._began
        if self.process_id == (1 if 0 in self._hosts.missing else 0) and not is_taken:
            return path
        stem, suffix = os.path.splitext(path)
        return f"{stem}.process-{self.process_id}{suffix}"


@contextmanager
def join_cluster(flags: ClusterFlags) -> Iterator[Cluster]:
    if flags.distributed and flags.dask is not None:
        raise InputError("give --dask or --distributed, not both")
    if flags.distributed:
        from qap_jax.cli.process.distributed import join_processes

        with join_processes(flags) as hosts:
            cluster = Cluster(hosts)
            with terminal.notes_only_if(lambda: cluster.reports):
                yield cluster
    elif (flags.coordinator, flags.processes, flags.process_id) != (None, None, None):
        raise InputError(f"{COORDINATOR_FLAGS} need --distributed")
    elif flags.dask is not None:
        with _dask_executor(flags.dask) as executor:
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
        # Given an empty address, Dask would start a cluster of its own, and listen on ports.
        client = Client(address.strip() or "?", set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"--dask: cannot reach a scheduler at {quote(address)}: {error}") from None
    with closing(client):
        yield client.get_executor()
