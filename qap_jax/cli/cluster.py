"""`--distributed`: several processes run one command. The first prints and writes, unless one of them is lost."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from qap_jax.cli import terminal
from qap_jax.cli.options import Peers
from qap_jax.errors import InputError, ProcessLost

T = TypeVar("T")

# By default JAX lets each process have this share of a GPU's memory. Either variable sets another.
_JAXS_MEMORY_SHARE, _MEMORY_SHARES = 0.75, ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")


class Cluster:
    """The processes of this command. Without `--distributed` there is one, and JAX is not imported."""

    def __init__(self, process_id: int | None = None) -> None:
        self._distributed, self._id = process_id is not None, process_id or 0

    def together(self, action: Callable[[], T]) -> T:
        """What `action` returns. If it refuses its input in any process then all stop, so that none waits for ever."""
        if not self._distributed:
            return action()
        from qap_jax.run.cluster import hosts

        return hosts.together(action)

    def on_first(self, action: Callable[[], None]) -> None:
        self.together(action if self._id == 0 else lambda: None)

    @property
    def loss(self) -> ProcessLost | None:
        if not self._distributed:
            return None
        from qap_jax.run.cluster import hosts

        return hosts.loss()

    @property
    def reports(self) -> bool:
        """Whether this process prints and writes. After a loss, each has answers that the others lack."""
        return self._id == 0 or self.loss is not None

    def own(self, path: str | None) -> str | None:
        """Where this process writes a file. The first of those left takes the name that was given."""
        first_left = 1 if self.loss is not None and self.loss.process == 0 else 0
        if path is None or self._id == first_left:
            return path
        stem, suffix = os.path.splitext(path)
        return f"{stem}.process-{self._id}{suffix}"


@contextmanager
def joined(peers: Peers) -> Iterator[Cluster]:
    if not peers.distributed:
        if any(value is not None for value in (peers.coordinator, peers.processes, peers.process_id)):
            raise InputError("--coordinator, --processes and --process-id need --distributed")
        yield Cluster()
        return
    from qap_jax.cli.meeting import gpus_in_view, meeting_of, own_gpus, processes_on_a_gpu
    from qap_jax.link.joining import join

    with closing(join(meeting_of(peers), terminal.note)) as star:
        import jax

        from qap_jax.run.cluster import hosts

        cluster = Cluster(star.index)
        with hosts.joined_by(star), terminal.notes_only_if(lambda: cluster.reports):
            views = hosts.exchange(gpus_in_view())
            hosts.raise_if_lost()
            if (mine := own_gpus(views, star.index)) is not None:
                for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
                    jax.config.update(setting, ",".join(map(str, mine)))
            if (sharers := processes_on_a_gpu(views, star.index)) > 1 and not os.environ.keys() & _MEMORY_SHARES:
                os.environ[_MEMORY_SHARES[0]] = f"{_JAXS_MEMORY_SHARE / sharers:.3f}"
            yield cluster
