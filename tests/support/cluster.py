"""Real Dask clusters on loopback, of separate processes or inside this one."""

import contextlib
import json
import logging
import os
import subprocess
import sys

import dask
from distributed import Client, LocalCluster, Worker

from support import wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# Dask's self-monitoring, in all the clusters that the tests keep open, would take much of a core.
QUIET = {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    "OPENBLAS_NUM_THREADS": "1",
}


class Cluster:
    """Its processes run in an empty folder, with no way to import the caller's modules."""

    def __init__(self, folder, workers=0):
        self.folder = folder
        self.scratch = folder / "tmp"
        self.scratch.mkdir()
        self._processes = []
        self._initial = workers

    def __enter__(self):
        try:
            info = self.folder / "scheduler.json"
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", info)
            wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
            self.address = json.loads(info.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
            self.workers = [self.add_worker() for _ in range(self._initial)]
            if self._initial:
                self.client.wait_for_workers(self._initial, timeout=120)
        except BaseException:
            self._kill()
            raise
        return self

    def __exit__(self, *error):
        try:
            self.client.close()
        finally:
            self._kill()

    def add_worker(self, *options, threads=1, env=None, prefix=()):
        arguments = ["worker", self.address, "--no-nanny", "--nthreads", threads, *options]
        return self._start(*arguments, env=env, prefix=prefix)

    def _start(self, *arguments, env=None, prefix=()):
        environment = {**os.environ, **QUIET, "TMPDIR": str(self.scratch), "PYTHONPATH": ""}
        environment |= env or {}
        with open(self.folder / f"{len(self._processes)}.log", "w") as log:
            process = subprocess.Popen(
                [*prefix, sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK],
                cwd=self.folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)
        return process

    def _kill(self):
        for process in reversed(self._processes):
            process.kill()
            process.wait()


@contextlib.contextmanager
def in_process():
    """A client, and a function that adds a worker. They are cheap, but cannot be killed.

    Dask steals no work here, so whatever moves has been moved by distmc.
    """
    workers = []
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}

    async def add(threads=1, **options):
        worker = Worker(
            cluster.scheduler_address, nthreads=threads, memory_limit=0, **local, **options
        )
        workers.append(worker)
        return await worker

    with (
        dask.config.set(dask.config.merge(dask.config.config, dask.config.collect_env(QUIET))),
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        LocalCluster(
            n_workers=0,
            processes=False,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **local,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        try:
            yield client, lambda *args, **options: client.sync(add, *args, **options)
        finally:
            for worker in workers:
                terminate(client, worker)


def retire(client, worker):
    """As `--lifetime` does, which leaves no mark on the worker's tasks."""
    client.sync(client.scheduler.unregister, address=worker.address, expected=True, stimulus_id="")


def terminate(client, worker):
    client.sync(worker.close, executor_wait=False)
