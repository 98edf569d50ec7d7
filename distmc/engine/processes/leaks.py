"""Tell when a simulator's process has grown so much that a new one should take its place."""

from __future__ import annotations

import mmap
import sys
from time import monotonic

_LEAST, _MOST = 64e6, 512e6  # Bytes of growth to allow: a quarter of the slot's share, in between.
_LOOK_SECONDS = 0.02
_WORK_FOR_EACH_START = 10  # So that restarts take a tenth of the time, while there is memory.

WARNING = (
    "the simulator's memory keeps growing from sample to sample, so its processes are replaced "
    "from time to time; that changes no value, but it repeats any set-up and empties any cache"
)


class LeakWatch:
    """Growth counts from the end of the first call, which may have filled caches of any size."""

    def __init__(self, share: float) -> None:
        """Make it before loading the simulator. `share` is the slot's memory, in bytes."""
        self._share = share
        self._allowed = min(_MOST, max(_LEAST, share / 4))
        self._born = self._next_look = monotonic()
        self._first: int | None = None
        self._paid_off = 0.0

    def is_spent(self) -> bool:
        """Ask between calls."""
        if (now := monotonic()) < self._next_look:
            return False
        self._next_look, used = now + _LOOK_SECONDS, _private_bytes()
        if self._first is None:
            self._first, self._paid_off = used, now + _WORK_FOR_EACH_START * (now - self._born)
        grown = used - self._first > self._allowed
        return grown and (now > self._paid_off or used > self._share / 2)


def _private_bytes() -> int:
    """Resident memory, without the pages of mapped files where the system tells them apart."""
    if sys.platform == "linux":
        try:
            with open("/proc/self/statm", "rb", buffering=0) as file:
                _, resident, shared, *_ = map(int, file.read().split())
        except OSError:  # The simulator may have leaked every descriptor.
            return 0
        return (resident - shared) * mmap.PAGESIZE
    import psutil

    return int(psutil.Process().memory_info().rss)
