"""Each stream's work, and handing its finished pieces to its reader in order."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic

from distmc.engine.analysis import Preview, Stream
from distmc.engine.messages import Job
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.task_size import TaskSizer
from distmc.engine.scheduling.work_queue import WorkQueue
from distmc.engine.scheduling.worker_deaths import WorkerDeaths
from distmc.engine.storage.run_files import RunFiles
from distmc.errors import SimulatorError

_PREVIEW_SECONDS, _PREVIEW_SHARE = 0.1, 0.1  # At a time, and of all the time.


class Lane:
    """One stream's work: what is done and to do, and what its samples have been seen to cost."""

    def __init__(self, number: int, streams: Sequence[Stream], files: RunFiles, job: Job) -> None:
        self.number = number
        self.stream = stream = streams[number]
        self.reader = stream.reader
        cells = None if stream.simulator.per_sample else stream.simulator.cells
        self.work_queue = WorkQueue(cells, files.checkpoint, job, stream.key, len(streams))
        self.sizer = TaskSizer()
        self.deaths = WorkerDeaths(cells)
        self.end: float = math.inf
        """Just past the lowest failure that would end the run."""
        self.n_evaluated = 0
        self.timings: deque[tuple[int, float]] = deque(maxlen=1000)
        """The samples and seconds of the latest batches."""
        self._preview = Preview()

    def limit(self, runs_ahead: bool) -> int:
        """The end of the samples that are worth evaluating now."""
        if (asked := self.reader.ask()) is None:
            return 0
        if runs_ahead:
            foreseen = self._preview.horizon if self.reader.position < self._preview.stop else 0
            asked = max(asked, self.reader.horizon(), foreseen)
        return int(min(asked, self.end))

    def look_ahead(self, until: float) -> None:
        """Raise the limit as far as the waiting pieces justify, or the clock allows."""
        if self.stream.previews is not None and (waiting := self.work_queue.left_over()):
            for preview in self.stream.previews(waiting):
                self._preview = max(self._preview, preview)
                if monotonic() > until:
                    return

    def turn(self, limit: int) -> tuple[float, int]:
        return self.work_queue.lowest_to_do / limit, self.number

    def sample_seconds(self, slots: int) -> float:
        """The simulator's own time for a sample of late, or NaN. First calls are left out."""
        timings = list(self.timings)
        timings = timings[slots:] or timings
        samples = sum(n for n, _ in timings)
        return sum(seconds for _, seconds in timings) / samples if samples else math.nan


class Lanes(list[Lane]):
    """A lane for each of a run's streams, which may grow in number as the run goes on."""

    def __init__(self, streams: Sequence[Stream], files: RunFiles, job: Job) -> None:
        self._streams, self._files, self._job = streams, files, job
        self.lock = threading.RLock()
        """Held while a reader changes, so that another thread can take a snapshot."""
        self.turn = 0
        """The lane whose reader is being served, or is served next."""
        self._next_preview = 0.0
        self._extend()

    @property
    def finished(self) -> bool:
        return all(lane.reader.ask() is None for lane in self)

    def advance(self, seconds: float, taken: Callable[[Lane, Piece], None]) -> bool:
        """Give the readers the pieces that they can take. Return whether more may be ready.

        They take turns until none can go on, since one may be waiting for another.
        """
        until, idle = monotonic() + seconds, 0
        while idle < len(self):
            idle += 1
            while self._feed(self[self.turn], taken):
                idle = 0
                if monotonic() > until:
                    break
            self.turn = (self.turn + 1) % len(self)
            if not idle and monotonic() > until:
                return True
        return False

    def look_ahead(self) -> None:
        """Seek work for idle slots, in the streams that have handed out all of theirs."""
        if (began := monotonic()) < self._next_preview:
            return
        until = began + _PREVIEW_SECONDS
        for lane in self:
            if monotonic() < until and not lane.work_queue.unclaimed(lane.limit(runs_ahead=True)):
                with self.lock:  # A snapshot fills the caches of the rule that is being copied.
                    lane.look_ahead(until)
        self._next_preview = began + (monotonic() - began) / _PREVIEW_SHARE

    def write_unused(self) -> None:
        """Write the rows of the samples that were paid for but not used."""
        for lane in self:
            for piece in lane.work_queue.left_over():
                self._write(lane, piece)

    def _feed(self, lane: Lane, taken: Callable[[Lane, Piece], None]) -> bool:
        """Give a reader its next piece, and return whether there was one."""
        reader = lane.reader
        if (limit := reader.ask()) is None or limit == reader.position:
            return False
        if (piece := lane.work_queue.take(reader.position, limit)) is None:
            return False
        try:
            with self.lock:
                piece = piece.in_order_of(reader.layout)
                if not reader.admits(piece):
                    lane.work_queue.release(piece.start, piece.stop)
                    return False
                self._write(lane, piece)
                reader.add(piece)
                taken(lane, piece)
                self._extend()
        except SimulatorError as error:
            if lane.stream.locate is not None:
                lane.stream.locate(error)
            raise
        return True

    def _write(self, lane: Lane, piece: Piece) -> None:
        self._files.write_rows(piece, lane.stream.simulator, lane.stream.scenario)

    def _extend(self) -> None:
        for number in range(len(self), len(self._streams)):
            self.append(Lane(number, self._streams, self._files, self._job))
