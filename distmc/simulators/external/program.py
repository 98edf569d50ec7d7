"""Running a program to its end, whatever it prints."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from distmc.simulators import signals

Sink = Callable[[bytes], None]

_PIECE = 2**16
_POLL_MILLISECONDS = 100
_GRACE_SECONDS = 1.0


class Tail:
    """The last bytes of a stream, and its first, which tell its encoding.

    The file `copy` follows them as they come, so that it is there after a hang too.
    """

    def __init__(self, copy: Path | None) -> None:
        self.start = b""
        self.end = b""
        self._copy = copy

    def feed(self, data: bytes) -> None:
        self.start = self.start or data[:512]
        self.end += data
        # Cut at a multiple of four, so that UTF-16 and UTF-32 stay aligned.
        self.end = self.end[max(0, len(self.end) - _PIECE) // 4 * 4 :]
        if self._copy:
            with contextlib.suppress(OSError):  # The program may have removed its own folder.
                self._copy.write_bytes(self.end)


def run_program(
    args: Sequence[str],
    executable: str | None,
    cwd: str,
    env: Mapping[bytes, bytes],
    stdin: int,
    stdout: Sink,
    stderr: Sink,
) -> int:
    """Give the program's output to the sinks as it comes, and return its status as Popen does.

    The program stays in this process's group, which is what a timeout or a cancel ends.
    """
    with subprocess.Popen(
        args,
        executable=executable,
        cwd=cwd,
        env=env,
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
    ) as process:
        assert process.stdout is not None
        assert process.stderr is not None
        try:
            _drain(process, {process.stdout.fileno(): stdout, process.stderr.fileno(): stderr})
            return process.wait()
        except BaseException:
            _kill_tree(process.pid)
            raise


def _drain(process: subprocess.Popen[bytes], sinks: dict[int, Sink]) -> None:
    poller = select.poll()
    for descriptor in sinks:
        poller.register(descriptor, select.POLLIN)
    deadline = None
    while sinks:
        # A helper that the program left in the background may hold the pipes open for ever.
        # One more round after the deadline empties them of all that the program itself wrote.
        last_round = deadline is not None and time.monotonic() > deadline
        for descriptor, _ in poller.poll(_POLL_MILLISECONDS):
            if data := os.read(descriptor, 16 * _PIECE if last_round else _PIECE):
                sinks[descriptor](data)
            else:
                poller.unregister(descriptor)
                del sinks[descriptor]
        if last_round:
            return
        if deadline is None and sinks and process.poll() is not None:
            deadline = time.monotonic() + _GRACE_SECONDS


def _kill_tree(pid: int) -> None:
    """For Ctrl-C with `workers=0`, where no supervisor ends the program."""
    import psutil

    with contextlib.suppress(psutil.Error):
        program = psutil.Process(pid)
        for process in [program, *program.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                process.kill()


def describe_status(status: int) -> tuple[str, bool]:
    """How a program ended, to complete "sample 7 ...", and whether the machine may be why."""
    if status < 0:
        return f"was killed by {signals.describe(-status)}", -status in signals.OUTSIDE_SIGNALS
    # A wrapper script reports the signal that killed the real program as 128 + n.
    if status - 128 in (signal.SIGKILL, signal.SIGTERM):
        name = signals.describe(status - 128)
        return f"exited with status {status}, a shell's word for {name}", True
    return f"exited with status {status}", False
