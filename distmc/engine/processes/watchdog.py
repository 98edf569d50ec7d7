"""The watchdog of a simulator's process, which forks that process and watches it.

When the simulator exits, or the worker closes the lifeline or dies, the watchdog kills everything
that the simulator started and removes its scratch folder. A thread could not do this, because
native code can hold the GIL for ever. It imports the standard library alone, so that it starts no
thread before it forks.
"""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import select
import shutil
import signal
import sys
import time

from distmc.engine.processes.status import PROCESS, RUNNING, SAMPLE, STATUS_SIZE

TIDY = b"."  # The last word on the lifeline, unless the watchdog is itself killed.

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def main(lifeline: int, channel: int, status: int, log: int) -> None:
    os.setsid()
    _print_to(log)
    scratch = os.fsdecode(os.pread(status, 1 << 16, STATUS_SIZE))
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)  # Adopt programs that leave the process group.
    if (simulator := os.fork()) == 0:
        os.setpgid(0, 0)
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        os.close(lifeline)
        from distmc.engine.processes.child import serve

        serve(scratch, channel, status)
        return
    with contextlib.suppress(OSError):
        os.setpgid(simulator, simulator)
    os.close(channel)
    os.pwrite(status, PROCESS.pack(simulator, RUNNING), SAMPLE.size)
    code = _watch(simulator, lifeline)
    os.pwrite(status, PROCESS.pack(simulator, code), SAMPLE.size)
    _kill_descendants(simulator)
    shutil.rmtree(scratch, ignore_errors=True)
    with contextlib.suppress(OSError):
        os.write(lifeline, TIDY)
    os._exit(0)


def _print_to(log: int) -> None:
    """Redirect both streams, and make them anew: the fork server's believe that they can seek."""
    for descriptor, name in (1, "stdout"), (2, "stderr"):
        os.dup2(log, descriptor)
        old, raw = getattr(sys, f"__{name}__"), io.FileIO(descriptor, "w", closefd=False)
        raw.name = f"<{name}>"
        new = io.TextIOWrapper(raw, old.encoding, old.errors, write_through=True)
        new.mode = "w"  # type: ignore[misc]
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)
    os.close(log)


def _watch(simulator: int, lifeline: int) -> int:
    """Wait for a reason to end, and return the simulator's exit code, or minus a signal."""
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    events = select.poll()
    events.register(signals, select.POLLIN)
    events.register(lifeline, select.POLLIN)
    while True:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == simulator:
                return os.waitstatus_to_exitcode(ended[1])
        if lifeline in dict(events.poll()):
            return -signal.SIGKILL
        if others := set(os.read(signals, 512)) - {signal.SIGCHLD}:
            return -others.pop()


def _kill_descendants(group: int) -> None:
    with contextlib.suppress(OSError):
        os.killpg(group, signal.SIGKILL)
    for attempt in range(2000):
        try:
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        except ChildProcessError:
            return
        if attempt % 10 == 9:
            import psutil

            for process in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    process.kill()
        time.sleep(0.002)


def _prctl(option: int, value: int) -> None:
    """Use a safeguard that only Linux has. Elsewhere the process group has to do."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)
