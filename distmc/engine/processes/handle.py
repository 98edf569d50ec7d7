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
import tempfile
from collections.abc import Iterator
from multiprocessing.connection import Pipe
from time import monotonic, sleep

from distmc.engine.close_on_fork import close_in_forks
from distmc.engine.messages import Job, Request
from distmc.engine.pieces import Failure
from distmc.engine.processes import child, launcher, printing, watchdog
from distmc.engine.processes.imports import ImportsHang, ImportWatch
from distmc.engine.processes.slot import LONG_CALL, Slot
from distmc.engine.processes.status import PROCESS, RUNNING, SAMPLE, STATUS_SIZE
from distmc.simulators import signals

_POLL_SECONDS = 0.25
_HAND_OVER_SECONDS = 0.25  # Native code may not let the process answer at all.
_LONG_SECONDS = 1.0
_TAIL = 2000


class Unloadable(Exception):
    """The simulator cannot be loaded on this worker. The message says why."""


class Spent(Exception):
    """The process has grown too much, and has ended between two samples."""


class Crashed(Exception):
    """The process ended, or was ended for taking too long. Between samples, `failure.at` is -1.

    `signalled` means a signal such as a machine sends to all its processes when it shuts down.
    """

    def __init__(self, failure: Failure, signalled: bool = False) -> None:
        self.failure = failure
        self.signalled = signalled


class SimulatorProcess:
    """A supervised process that has loaded one job's simulator. One thread uses it at a time."""

    def __init__(self, job: Job, payload: bytes, slot: Slot) -> None:
        self.job = job
        self._payload = payload
        self._stage: int | None = None  # The last that the process has announced.
        self._imports = ImportWatch(slot, job.timeout)
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._tail = ""
        with contextlib.ExitStack() as ours:
            fork_server = launcher.acquire(job)
            ours.callback(launcher.release, fork_server)
            # Whatever is opened before one's turn would be held by every waiting slot at once.
            with fork_server.turn(slot, self._imports), contextlib.ExitStack() as theirs:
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

    def evaluate(self, request: Request, slot: Slot) -> Iterator[tuple[int, bytes]]:
        """Yield each pickled batch with the index that it reaches.

        If it raises, or ends because the slot is unwanted, the process is no longer `alive`.
        """
        self._tail, self.job = "", request.job  # The audit's requests have their own timeout.
        patience = min(_POLL_SECONDS, (self.job.timeout or math.inf) / 10)
        reached, began, told, quiet_until = request.start, monotonic(), None, 0.0
        try:
            if self._stage == child.LOADED:
                self._channel.send(request)
            while not slot.unwanted():
                ready = dict(self._events.poll(1000 * patience))
                if self._log.fileno() in ready:
                    self._relay_output()
                if self._channel.fileno() in ready:
                    kind, index, body = self._channel.recv()
                    if kind == child.DONE:
                        return
                    if kind == child.BATCH:
                        yield (reached := index), body
                    else:
                        self._advance(kind, body, request, slot)
                elif not self.alive:
                    raise EOFError
                long_call = self._check_clock(began)
                due = told == -1 or (long_call is not None and monotonic() > quiet_until)
                if due and long_call != told:
                    slot.tell(LONG_CALL, told := long_call)
                    if told not in (None, -1):
                        quiet_until = monotonic() + request.seconds / 2
            yield from self._hand_over(reached)
        except BaseException as error:
            if isinstance(error, EOFError | OSError) and not isinstance(error, ImportsHang):
                raise self._autopsy() from None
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

    def _advance(self, stage: int, body: str, request: Request, slot: Slot) -> None:
        """Send the process nothing until it asks: a write to one that hangs would block."""
        self._stage = stage
        if stage == child.STARTED:
            self._channel.send((self.job, slot.memory))
            self._channel.send_bytes(self._payload)
            self._payload = b""
        elif stage == child.LOADED:
            self._channel.send(request)
        elif stage == child.UNLOADABLE:
            raise Unloadable(body)
        elif stage == child.SPENT:
            self.kill(grace=2)
            raise Spent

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

    def _check_clock(self, began: float) -> int | None:
        """Raise if a call or the imports have taken too long. Return the `LONG_CALL`, if any."""
        if self._stage != child.LOADED:
            pid, _ = PROCESS.unpack_from(self._status, SAMPLE.size)
            if pid and self._stage != child.IMPORTED:
                self._imports.check(pid, self._relay_output)
            return -1 if monotonic() - began > _LONG_SECONDS else None
        index, since = sample = SAMPLE.unpack_from(self._status)
        seconds = monotonic() - since
        if index < 0 or sample != SAMPLE.unpack_from(self._status):
            return None
        if seconds > (timeout := self.job.timeout or math.inf):
            self.kill()
            cause = f"timed out: it ran for more than sample_timeout={timeout:g} s"
            raise Crashed(Failure(index, cause, self._tail.strip(), outside=True))
        return index if seconds > _LONG_SECONDS else None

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

    def _relay_output(self) -> str:
        """Pass on what the simulator has just printed, and keep the end for a failure's report."""
        text = ""
        with contextlib.suppress(OSError, ValueError):
            text = self._decoder.decode(os.read(self._log.fileno(), 1 << 16))
        if text:
            self._tail = (self._tail + text)[-_TAIL:]
            printing.relay(self.job, text)
        return text
