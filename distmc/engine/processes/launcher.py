"""A worker's side of the fork servers: each job has one for as long as it has a use for it."""

from __future__ import annotations

import contextlib
import json
import multiprocessing.connection
import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from time import monotonic, sleep

from distmc.engine.close_on_fork import close_in_forks
from distmc.engine.machine import folder_and_environment
from distmc.engine.messages import Job
from distmc.engine.processes import fork_server
from distmc.engine.processes.imports import ImportsHang, ImportWatch
from distmc.engine.processes.slot import Slot

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# Concurrent runs of Open MPI (4, then 5) would all bind to the first core, and would refuse to
# start their ranks in a Slurm job of one task. The user's own settings come first.
_DEFAULT_VARIABLES = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_ANSWER_SECONDS = 120.0
_POLL_SECONDS = 0.1
_TAIL = 2000

_lock = threading.Lock()
_fork_servers: dict[tuple[str, int], ForkServer] = {}


class NoTurn(Exception):
    """The process is no longer wanted, or the fork server has failed in another thread's turn."""


def acquire(job: Job) -> ForkServer:
    """The job's fork server. Pass it to `release` once the watchdog that it is for has ended."""
    key = job.name, job.hash_seed
    with _lock:
        parent = _fork_servers.get(key)
        if parent is None or not parent.usable:
            parent = _fork_servers[key] = ForkServer(job)
        parent.users += 1
    return parent


def release(parent: ForkServer) -> None:
    with _lock:
        parent.users -= 1
        if parent.users:
            return
        if _fork_servers.get(parent.key) is parent:
            del _fork_servers[parent.key]
    parent.close()


class Hold:
    """Keeps a job's fork server between processes, so that the next one starts cheaply."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._fork_server = acquire(job)

    def release(self) -> None:
        release(self._fork_server)


class ForkServer:
    def __init__(self, job: Job) -> None:
        self.key = job.name, job.hash_seed
        self.users = 0
        self._turn = threading.Lock()
        self._ready = False
        self._in_step = True  # Every order has had its answer.
        folder, environment = folder_and_environment(job.surroundings)
        with contextlib.ExitStack() as stack:
            self._log = stack.enter_context(tempfile.TemporaryFile())
            self._orders, theirs = socket.socketpair()
            stack.enter_context(self._orders).settimeout(_ANSWER_SECONDS)
            close_in_forks(self._orders, theirs)
            with theirs:
                theirs.setblocking(True)  # Whatever default the caller has set.
                self._process = subprocess.Popen(
                    [sys.executable, "-Pu", fork_server.__file__, str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=self._log,
                    stderr=subprocess.STDOUT,
                    pass_fds=[theirs.fileno()],
                    cwd=folder,
                    env={**_DEFAULT_VARIABLES, **environment, **_variables(job)},
                    start_new_session=True,  # Ctrl-C is the coordinator's to handle.
                )
            self._opened = stack.pop_all()

    @property
    def usable(self) -> bool:
        return self._in_step and self._process.poll() is None

    @contextlib.contextmanager
    def turn(self, slot: Slot, watch: ImportWatch) -> Iterator[None]:
        """Wait until it can take an order, and keep other threads waiting. Raises `NoTurn`."""
        while not self._turn.acquire(timeout=_POLL_SECONDS):
            if slot.unwanted():
                raise NoTurn
        try:
            if not self._in_step:
                raise NoTurn  # One failure must not count once for each slot.
            while not self._ready:
                if multiprocessing.connection.wait([self._orders], _POLL_SECONDS):
                    self._ask()
                    self._ready = True
                elif slot.unwanted():
                    raise NoTurn
                else:
                    watch.check(self._process.pid, self._output)
            yield
        except ImportsHang:
            self._in_step = False
            raise
        finally:
            self._turn.release()

    def order(self, descriptors: Sequence[int]) -> int:
        """In one's turn, start a watchdog and return its id, or raise OSError."""
        if (pid := self._ask(descriptors)) < 0:
            raise OSError(-pid, os.strerror(-pid))
        return pid

    def close(self) -> None:
        self._opened.close()
        deadline = monotonic() + (2 if self._ready and self._in_step else 0)
        while self._process.poll() is None and monotonic() < deadline:
            sleep(0.002)  # Popen.wait would back off to 50 ms.
        self._process.kill()
        self._process.wait()

    def _ask(self, descriptors: Sequence[int] = ()) -> int:
        answer = b""
        try:
            with contextlib.suppress(ConnectionError, TimeoutError):
                if descriptors:
                    socket.send_fds(self._orders, [b"."], descriptors)
                answer = self._orders.recv(fork_server.ANSWER.size)
        finally:
            self._in_step = len(answer) == fork_server.ANSWER.size
        if not self._in_step:
            said = self._output()
            raise OSError(f"its parent process has ended or hung\n{said[-_TAIL:]}".strip())
        return int(fork_server.ANSWER.unpack(answer)[0])

    def _output(self) -> str:
        return os.pread(self._log.fileno(), 1 << 20, 0).decode(errors="replace")


def _variables(job: Job) -> dict[str, str]:
    return {
        **dict.fromkeys(_THREAD_VARIABLES, str(job.threads)),
        "PYTHONHASHSEED": str(job.hash_seed),
        fork_server.PATH_VARIABLE: json.dumps([os.fspath(folder) for folder in sys.path]),
    }


os.register_at_fork(after_in_child=_fork_servers.clear)
