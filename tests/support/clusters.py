"""A Dask cluster on loopback, whose every process a test can signal, and what must not depend on the workers."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from processes import wait_for


def essence(results):
    """All of each result but its times."""
    return [
        (
            result.cost,
            result.stop_reason,
            result.run_assignments.tolist(),
            result.run_iterations.tolist(),
            result.run_work.tolist(),
            result.run_histories,
            [(each.cost, each.assignment.tolist()) for each in result.alternatives],
        )
        for result in results
    ]


class DaskCluster:
    def __init__(self, folder):
        self._folder, self.processes = Path(folder), []
        file = self._folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--no-dashboard", "--scheduler-file", file)
        wait_for(file, self.scheduler)
        while not file.read_text().strip().endswith("}"):
            pass
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny", "--no-dashboard")

    def _start(self, *words):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {
            "PYTHONPATH": str(Path(__file__).parent),
            "DASK_TEMPORARY_DIRECTORY": str(self._folder),
        }
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.processes.append(
            subprocess.Popen([sys.executable, "-m", "dask", *words, *loopback], env=environment, **quiet)
        )
        return self.processes[-1]


@contextlib.contextmanager
def dask_cluster(workers):
    from distributed import Client

    with tempfile.TemporaryDirectory() as folder:
        cluster = DaskCluster(folder)
        try:
            cluster.workers = [cluster.add_worker() for _ in range(workers)]
            with Client(cluster.address, set_as_default=False) as cluster.client:
                cluster.client.wait_for_workers(workers, timeout=120)
                yield cluster
        finally:
            for process in cluster.processes:
                process.kill()
                process.wait()
