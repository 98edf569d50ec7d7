"""How large the next task should be, and how many tasks to keep in flight."""

from __future__ import annotations

import math

TASK_SECONDS = 0.8
"""Long enough to hide Dask's few milliseconds a task, and short enough to lose little."""

TASKS_PER_SECOND = 60
"""On a large cluster tasks grow, so that the coordinator and scheduler see no more than this."""

_SHORTEST_SHARE = 0.125  # Of the usual length, for the last tasks of a run.
_GROWTH = 8  # A task has at most this many times the samples that have been timed.
_MEMORY = 0.9

# Dask's adaptive scaling asks for one thread for each five seconds of submitted work.
_ADAPTIVE_SECONDS = 1.6 * 5


class TaskSizer:
    def __init__(self) -> None:
        self._samples = 0.0
        self._seconds = 0.0

    def record(self, samples: int, seconds: float) -> None:
        """Take a task's size and the time that it spent in the simulator's process."""
        self._samples = _MEMORY * self._samples + samples
        self._seconds = _MEMORY * self._seconds + seconds

    def seconds(self, slots: int) -> float:
        return max(TASK_SECONDS, slots / TASKS_PER_SECOND)

    def size(self, slots: int, remaining: int, seconds_left: float) -> int:
        """Samples for the next task. It shrinks towards the end, so that slots finish together."""
        if not self._seconds:
            return 1
        rate = self._samples / self._seconds
        # Many slots with shorter tasks would wait for the scheduler instead.
        least = math.ceil(rate * slots / TASKS_PER_SECOND)
        usual = max(TASK_SECONDS * rate, least)
        share = min(remaining / max(slots, 1), seconds_left * rate) / 2
        shortest = max(_SHORTEST_SHARE * usual, min(2 * share, least))
        share = max(share, math.ceil(shortest))
        return max(1, int(min(usual, share, _GROWTH * self._samples)))

    def window(self, slots: int, elastic: bool) -> int:
        """Tasks to keep in flight: above capacity even with no workers, so that some are asked for.

        Where the cluster may be scaling itself, the queue is deep enough to make it grow.
        """
        depth = 2
        if elastic and self._samples:
            task = max(self.seconds(slots), self._seconds / self._samples)
            depth = max(depth, math.ceil(_ADAPTIVE_SECONDS / task))
        return depth * max(slots, 1) + 2
