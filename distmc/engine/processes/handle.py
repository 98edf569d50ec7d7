"""A worker's side of a simulator's process: start it, talk to it, time it and end it."""

from __future__ import annotations

import codecs
import contextlib
import io
import math
import mmap
import os
import select
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from multiprocessing.connection import Pipe
from time import monotonic, sleep

from distmc.engine.close_on_fork import close_in_forks
from distmc.engine.messages import Job, Request
from distmc.engine.pieces import Failure
from distmc.engine.processes import child, launcher, watchdog
from distmc.engine.processes.status import PROCESS, RUNNING, SAMPLE, STATUS_SIZE
from distmc.simulators import signals

_POLL_SECONDS = 0.25
_HAND_OVER_SECONDS = 0.25  # Native code may not let the process answer at all.
_TAIL = 2000


class Unloadable(Exception):
    """The simulator cannot be loaded on this worker. The message says why."""


class Crashed(Exception):
    """The process ended, or was ended for taking too long. Between samples, `failure.at` is -1.

    `signalled` means a signal such as a machine sends to all its processes when it shuts down.
    """

    def __init__(self, failure: Failure, signalled: bool = False) -> None:
        self.failure = failure
        self.signalled = signalled


class SimulatorProcess:
    """A supervised process that has loaded one job's simulator. One thread uses it at a time."""

    def __init__(self, job: Job, payload: bytes, stopped: Callable[[], bool]) -> None:
        self.job = job
        self._payload: bytes | None = payload
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._tail = ""
        with contextlib.ExitStack() as ours:
            fork_server = launcher.acquire(job)
            ours.callback(launcher.release, fork_server)
            # Whatever is opened before one's turn would be held by every waiting slot at once.
            with fork_server.turn(stopped), contextlib.ExitStack() as theirs:
                self._watchdog = fork_server.order(self._connect(ours, theirs))
            self._opened = ours.pop_all()
        self._lifeline.setblocking(False)
        os.set_blocking(self._log.fileno(), False)
        self._events = select.poll()
        self._events.register(self._channel, select.POLLIN)
        self._events.register(self._log, select.POLLIN)

    @property
    def alive(self) -> bool:
        return self._last_word() is None

    def evaluate(
        self, request: Request, unwanted: Callable[[], bool]
    ) -> Iterator[tuple[int, bytes]]:
        """Yield each pickled batch with the index that it reaches.

        If it raises, or ends because `unwanted()`, the process is no longer `alive`.
        """
        self._tail, self.job = "", request.job  # The audit's requests have their own timeout.
        patience = min(_POLL_SECONDS, (self.job.timeout or math.inf) / 10)
        reached = request.start
        try:
            self._send(request)
            while not unwanted():
                ready = dict(self._events.poll(1000 * patience))
                if self._log.fileno() in ready:
                    self._relay_output()
                if self._channel.fileno() in ready:
                    kind, reached, body = self._channel.recv()
                    if kind == child.DONE:
                        return
                    if kind == child.UNLOADABLE:
                        raise Unloadable(body)
                    yield reached, body
                elif not self.alive:
                    raise EOFError
                self._check_clock()
            yield from self._hand_over(reached)
        except (EOFError, OSError):
            raise self._autopsy() from None
        except BaseException:
            self.kill()
            raise
        self.kill()

    def dismiss(self) -> None:
        """Let an idle process exit by itself, so that it flushes the files that it has open."""
        self._channel.close()

    def kill(self, grace: float = 0.0) -> None:
        """End the process and all that it started, and wait until they are gone."""
        if self._log.closed:
            return
        self._wait(grace)
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)
        self._wait(10)
        if self._last_word() != watchdog.TIDY:  # The watchdog was itself killed or stopped.
            group, _ = PROCESS.unpack_from(self._status, SAMPLE.size)
            with contextlib.suppress(OSError):
                if group:
                    os.killpg(group, signal.SIGKILL)
            with contextlib.suppress(OSError):
                if self.alive:
                    os.kill(self._watchdog, signal.SIGKILL)
        self._relay_output()
        self._opened.close()

    def _connect(self, ours: contextlib.ExitStack, theirs: contextlib.ExitStack) -> list[int]:
        """Make the pipes, the status file and the scratch folder. Return the watchdog's ends."""
        self._channel, channel = Pipe()
        self._lifeline, lifeline = socket.socketpair()
        reading, writing = os.pipe()
        self._log, log = io.FileIO(reading), io.FileIO(writing, "w")
        for mine, other in (
            (self._channel, channel),
            (self._lifeline, lifeline),
            (self._log, log),
        ):
            close_in_forks(mine, other)
            ours.callback(mine.close)
            theirs.callback(other.close)
        self._scratch = tempfile.mkdtemp(prefix="distmc-")
        ours.callback(shutil.rmtree, self._scratch, ignore_errors=True)
        status = theirs.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        status.write(SAMPLE.pack(-1, 0) + PROCESS.pack(0, RUNNING))
        status.write(os.fsencode(self._scratch))
        status.flush()
        self._status = mmap.mmap(status.fileno(), STATUS_SIZE)
        return [file.fileno() for file in (lifeline, channel, status, log)]

    def _last_word(self) -> bytes | None:
        """What the watchdog said as it ended, or None while it runs."""
        try:
            return self._lifeline.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return None
        except OSError:
            return b""

    def _send(self, request: Request) -> None:
        if self._payload is not None:
            self._channel.send(self.job)
            self._channel.send_bytes(self._payload)
            self._payload = None
        self._channel.send(request)

    def _hand_over(self, reached: int) -> Iterator[tuple[int, bytes]]:
        """Ask for the samples past `reached` that the process has finished, before it is killed."""
        index, since = SAMPLE.unpack_from(self._status)
        pid, code = PROCESS.unpack_from(self._status, SAMPLE.size)
        if index == reached or not since or not pid or code != RUNNING:
            return
        deadline = monotonic() + _HAND_OVER_SECONDS
        with contextlib.suppress(EOFError, OSError):
            self._channel.send(None)
            os.kill(pid, child.HAND_OVER)
            while self._channel.poll(max(0.0, deadline - monotonic())):
                kind, reached, body = self._channel.recv()
                if kind != child.BATCH:
                    return
                yield reached, body

    def _wait(self, seconds: float) -> None:
        deadline = monotonic() + seconds
        while self.alive and monotonic() < deadline:
            sleep(0.003)

    def _check_clock(self) -> None:
        if (timeout := self.job.timeout) is None:
            return
        index, since = sample = SAMPLE.unpack_from(self._status)
        overdue = index >= 0 and monotonic() - since > timeout
        if overdue and sample == SAMPLE.unpack_from(self._status):
            self.kill()
            cause = f"timed out: it ran for more than sample_timeout={timeout:g} s"
            raise Crashed(Failure(index, cause, self._tail.strip(), outside=True))

    def _autopsy(self) -> Crashed | OSError:
        self.kill(grace=2)
        index, _ = SAMPLE.unpack_from(self._status)
        pid, code = PROCESS.unpack_from(self._status, SAMPLE.size)
        if not pid and index < 0:
            return OSError(f"its parent process could not start it\n{self._tail}".strip())
        if code == RUNNING:
            code = -signal.SIGKILL
        signalled = -code in signals.OUTSIDE_SIGNALS
        if code >= 0:
            cause = f"ended its process with exit status {code}"
        else:
            cause = f"was killed by {signals.describe(-code)}"
        return Crashed(Failure(index, cause, self._tail.strip(), outside=signalled), signalled)

    def _relay_output(self) -> None:
        """Pass on what the simulator printed, and keep the end of it for a failure's report."""
        with contextlib.suppress(OSError, ValueError, AttributeError):  # There may be no stderr.
            text = self._decoder.decode(os.read(self._log.fileno(), 1 << 16))
            self._tail = (self._tail + text)[-_TAIL:]
            sys.stderr.write(text)
            sys.stderr.flush()
