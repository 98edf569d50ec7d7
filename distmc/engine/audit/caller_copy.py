"""Make a sample in the caller's own state, as it was when the run began, without disturbing it.

The caller forks once, and that copy only waits. For each request it forks again, so every call
starts from the same state, and can be ended at a time limit.
"""

from __future__ import annotations

import contextlib
import fcntl
import gc
import multiprocessing.connection
import os
import signal
import stat
import sys
import tempfile
import threading
import warnings
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from time import monotonic
from typing import NoReturn

from threadpoolctl import threadpool_limits

from distmc.engine.backend import Inbox
from distmc.engine.close_on_fork import close_in_forks
from distmc.engine.evaluation.evaluator import Evaluator
from distmc.engine.messages import Batch, Reply, Request
from distmc.simulators.base import Simulator


class CallerCopy:
    """Make it in the caller's thread, which has settings of its own. One request at a time."""

    def __init__(self, simulator: Simulator, inbox: Inbox) -> None:
        self._inbox = inbox
        self._waiter: threading.Thread | None = None
        self._channel, theirs = Pipe()
        close_in_forks(self._channel)
        with theirs, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # A copy that hangs is ended.
            self._pid = os.fork()
            if not self._pid:
                _serve(theirs, simulator)

    def submit(self, request: Request) -> None:
        """The reply has no batches if the call crashed or passed its job's timeout."""

        def wait() -> None:
            batches, began = [], monotonic()
            with contextlib.suppress(EOFError, OSError):
                self._channel.send(request)
                if self._channel.poll(2 * (request.job.timeout or 0) + 5):
                    batches = self._channel.recv()
            self._inbox.put(Reply(request, batches, seconds=monotonic() - began))

        self._waiter = threading.Thread(target=wait, name="distmc-audit", daemon=True)
        self._waiter.start()

    def close(self) -> None:
        if self._channel.closed:
            return
        with contextlib.suppress(OSError):
            if self._waiter is not None and self._waiter.is_alive():
                self._channel.send(None)  # So that it ends the call in hand, and tidies up.
                self._waiter.join(2)
        self._channel.close()
        with contextlib.suppress(OSError):
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)


def _serve(caller: Connection, simulator: Simulator) -> NoReturn:
    try:
        gc.freeze()  # The caller's garbage is the caller's to finalize.
        os.setsid()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGCHLD):
            signal.signal(number, signal.SIG_DFL)
        signal.set_wakeup_fd(-1)
        _let_go_of_files(caller.fileno())
        threads = 0
        while (request := caller.recv()) is not None:
            if threads != request.job.threads:
                threadpool_limits(threads := request.job.threads)
            caller.send(_in_a_fork(caller, simulator, request))
    finally:
        os._exit(0)


def _in_a_fork(caller: Connection, simulator: Simulator, request: Request) -> list[Batch]:
    ours, theirs = Pipe(duplex=False)
    with ours, tempfile.TemporaryDirectory(prefix="distmc-", ignore_cleanup_errors=True) as scratch:
        if not (pid := os.fork()):
            try:
                os.setpgid(0, 0)
                caller.close()
                _rewind_files()
                simulator.part_for(request.stream).open(Path(scratch), replaying=False)
                theirs.send(list(Evaluator(simulator, ()).run(request)))
            finally:
                os._exit(0)
        theirs.close()
        batches: list[Batch] = []
        limit = (request.job.timeout or 0) * (1 + request.twice)
        with contextlib.suppress(EOFError):
            if ours in multiprocessing.connection.wait([ours, caller], limit):
                batches = ours.recv()
        _end(pid, unfinished=not batches)
    return batches


def _end(pid: int, unfinished: bool) -> None:
    if unfinished:  # A program that it runs may have a process group of its own.
        import psutil

        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(pid).children(recursive=True):
                child.kill()
    for kill in (os.killpg, os.kill):
        with contextlib.suppress(OSError):
            kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)


_offsets: dict[int, int] = {}


def _let_go_of_files(keep: int) -> None:
    """Make sure that the copy cannot write to the caller's files, move in them, or use its sockets.

    A file that can be read is opened again for reading. Output is dropped, and any other use of a
    descriptor fails. Each number stays taken, so that it cannot come to mean another file.
    """
    sink, dead = os.open(os.devnull, os.O_WRONLY), os.open(os.devnull, os.O_RDONLY)
    for descriptor in set(map(int, os.listdir("/dev/fd"))) - {keep, sink, dead}:
        with contextlib.suppress(OSError):
            regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
            writing = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY
            other = sink if descriptor in (1, 2) or (regular and writing) else dead
            if regular and other == dead:
                with contextlib.suppress(OSError):
                    offset = os.lseek(descriptor, 0, os.SEEK_CUR)
                    other = os.open(f"/proc/self/fd/{descriptor}", os.O_RDONLY)
                    _offsets[descriptor] = offset
            os.dup2(other, descriptor, os.get_inheritable(descriptor))
            if other not in (sink, dead):
                os.close(other)
    # The old streams are kept, since dropping them would close their descriptors.
    _kept.extend([sys.stdout, sys.stderr])
    sys.stdout = sys.stderr = open(sink, "w", errors="replace")  # noqa: SIM115


_kept: list[object] = []


def _rewind_files() -> None:
    for descriptor, offset in _offsets.items():
        os.lseek(descriptor, offset, os.SEEK_SET)
