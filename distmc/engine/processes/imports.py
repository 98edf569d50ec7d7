"""Tell imports that hang from those that are only slow, as over NFS, and say where they stopped."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable
from time import monotonic, sleep

import psutil

from distmc.engine.processes.slot import NOTICE, Slot
from distmc.engine.processes.status import SHOW_STACK

HANG_SECONDS = 60.0
NOTICE_SECONDS = 30.0
_PROGRESS = 0.1  # Seconds of CPU. A loop that only polls uses less in a minute.
_LOOKS = 20
_FRAME = re.compile(r'^ +File "(?!<frozen).*', re.M)
_FRAMES = 6


class ImportsHang(OSError):
    """The message says where."""


class ImportWatch:
    """Imports hang once the process, with its children, has done no work for a long time."""

    def __init__(self, slot: Slot, sample_timeout: float | None) -> None:
        self._slot: Slot | None = slot
        self._patience = max(HANG_SECONDS, sample_timeout or 0)
        self._began = self._looked = self._worked = monotonic()
        self._cpu = 0.0

    def check(self, pid: int, output: Callable[[], str]) -> None:
        """Raise `ImportsHang` if they do. `output` gives what the process has just printed."""
        if (now := monotonic()) - self._looked < HANG_SECONDS / _LOOKS:
            return
        self._looked = now
        if self._slot is not None and now - self._began > NOTICE_SECONDS:
            self._slot.tell(
                NOTICE,
                f"the simulator's imports have not finished after {NOTICE_SECONDS:g} s "
                f"on {os.uname().nodename}",
            )
            self._slot = None
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            family = [process, *process.children(recursive=True)]
            cpu = sum(sum(each.cpu_times()[:4]) for each in family)
            if abs(cpu - self._cpu) > _PROGRESS:
                self._cpu, self._worked = cpu, now
            # On a crowded machine it may be waiting only for a core.
            elif now - self._worked > self._patience and process.status() != psutil.STATUS_RUNNING:
                process.send_signal(SHOW_STACK)
                sleep(0.5)
                raise ImportsHang(self._describe(output()))

    def _describe(self, output: str) -> str:
        stack = output.rpartition("most recent call first")[2]
        frames = "\n".join(reversed(_FRAME.findall(stack)[:_FRAMES]))
        return (
            f"its imports hang: they have done no work for {self._patience:g} s, as when a module "
            "waits for a licence, a lock, the network or a file system. If that wait is meant, "
            "move it to the setup of a distmc.Function, or give a longer sample_timeout"
            + (f". They stopped at:\n{frames}" if frames else "")
        )
