"""A small process that cancels a run's jobs and removes its folder when the run is gone.

It waits for the end of a pipe, so it acts after SIGKILL or a closed terminal too.
"""

from __future__ import annotations

import contextlib
import shlex
import subprocess
from collections.abc import Collection
from pathlib import Path
from typing import IO

from distmc.engine.close_on_fork import close_in_forks

# Each line is a command that replaces the last. A job that is ending may still write to the folder.
_SCRIPT = """
trap '' HUP INT TERM
while IFS= read -r line; do cancel=$line; done
eval "$cancel"
for attempt in 1 2 3 4 5 6 7 8 9; do rm -rf -- "$1" && break; sleep 1; done
"""
_CLOSING_SECONDS = 20


class Cleaner:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._command: list[str] = []
        self._start()

    def watch(self, cancel_command: str, job_ids: Collection[str]) -> None:
        """Replace the list of jobs to cancel."""
        self._command = [*shlex.split(cancel_command), *job_ids] if job_ids else []
        self._tell()

    def close(self) -> None:
        if self._orders.closed:
            return
        self._tell()
        self._orders.close()
        with contextlib.suppress(subprocess.TimeoutExpired):  # It goes on without us.
            self._process.wait(_CLOSING_SECONDS)

    def _tell(self) -> None:
        if self._process.poll() is not None:  # Someone has killed it.
            self._orders.close()
            self._start()
        self._orders.write(f"{shlex.join(self._command)}\n".encode())

    def _start(self) -> None:
        self._process: subprocess.Popen[bytes] = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT, "distmc-cleaner", self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            cwd="/",
            start_new_session=True,
        )
        assert self._process.stdin is not None
        self._orders: IO[bytes] = self._process.stdin
        close_in_forks(self._orders)
