"""How many samples it pays to run at once, from the work that a run has left."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import TypeAlias

WorkLeft: TypeAlias = Callable[[], tuple[int, float]]
"""Gives the samples that are still wanted, and the seconds that one takes or NaN."""

_WORTH_SECONDS = 10.0  # The least work that is worth a slot of its own.
_PATIENCE = 4.0
_HOLD_SECONDS = 30.0


class Demand:
    def __init__(self, work_left: WorkLeft, max_concurrent: int | None) -> None:
        self._work_left = work_left
        self._max_concurrent = max_concurrent
        self._patient_until = monotonic() + _PATIENCE
        self._recent: deque[tuple[float, int]] = deque()
        self.slots = 1
        """What the run could use now."""
        self.recent_slots = 1
        """The most of late. A forecast wavers, and a place in a queue is slow to win back."""

    def expect_timing(self) -> None:
        """Note that a worker is on its way, which will show what a sample costs."""
        self._patient_until = monotonic() + _PATIENCE

    def update(self) -> None:
        samples, seconds = self._work_left()
        now = monotonic()
        if not math.isnan(seconds):
            worth = math.ceil(samples * seconds / _WORTH_SECONDS)
        elif now < self._patient_until:
            worth = 1
        else:
            # The queue is slow or the samples are. Asking too late would mean queueing twice.
            worth = samples
        self.slots = max(1, min(worth, samples, self._max_concurrent or samples))
        self._recent.append((now, self.slots))
        while self._recent[0][0] < now - _HOLD_SECONDS:
            self._recent.popleft()
        self.recent_slots = max(slots for _, slots in self._recent)
