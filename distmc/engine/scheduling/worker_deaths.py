"""Find a sample that kills its whole worker, as by running a container out of memory."""

from __future__ import annotations

import heapq
from collections import Counter

from distmc.engine.messages import Request
from distmc.engine.pieces import Failure
from distmc.samples.stream import Cells

DEATHS = 10
DEATHS_WITHOUT_PROGRESS = 30
"""When nothing else finishes either, the machines are the likelier cause, so wait for longer."""

_ALONE_AFTER = (
    4  # Running alone idles the worker's other threads, so it is kept for the last deaths.
)
_PARTS = 64


class WorkerDeaths:
    """Ranges that keep losing workers are split until one call of the simulator can be blamed."""

    def __init__(self, cells: Cells | None) -> None:
        """`cells` are the calls of a vectorized simulator."""
        self._cells = cells
        self._queue: list[tuple[int, int]] = []
        self._deaths: Counter[int] = Counter()
        self._finished_when_accused: dict[int, int] = {}

    def next(self, limit: int) -> tuple[int, int] | None:
        """The lowest range that waits to run as a suspect, if it starts below `limit`."""
        return heapq.heappop(self._queue) if self._queue and self._queue[0][0] < limit else None

    def must_run_alone(self, start: int) -> bool:
        return self._deaths[start] >= _ALONE_AFTER

    def accuse(self, request: Request, n_finished: int, n_others: int) -> Failure | None:
        """Queue a request that lost a worker to run again in parts, unless it is found guilty.

        `n_finished` other requests have finished in the run, and `n_others` are in flight.
        """
        start, stop = request.start, request.stop
        baseline = self._finished_when_accused.get(start, n_finished)
        others_progress = n_finished > baseline or (n_finished > 0 and not n_others)
        if request.suspect and self._end_of_call(start) >= stop:
            self._deaths[start] += 1
            if self._deaths[start] >= (DEATHS if others_progress else DEATHS_WITHOUT_PROGRESS):
                cause = (
                    f"was running on {self._deaths.pop(start)} workers when they died; "
                    "it may need more memory than they have, or longer than they live"
                )
                return Failure(start, cause, outside=True, fatal=self._cells is not None)
        step = -(-(stop - start) // _PARTS)
        while start < stop:
            end = min(stop, self._end_of_call(start + step - 1))
            heapq.heappush(self._queue, (start, end))
            self._finished_when_accused[start] = baseline
            start = end
        return None

    def _end_of_call(self, index: int) -> int:
        return index + 1 if self._cells is None else self._cells.cell(index).stop
