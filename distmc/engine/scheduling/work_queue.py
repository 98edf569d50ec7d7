"""Which samples of one stream are done, which are being evaluated and which are still to do."""

from __future__ import annotations

import heapq
from collections import deque

from distmc.engine.messages import Job
from distmc.engine.pieces import Piece
from distmc.engine.storage.checkpoint import Checkpoint
from distmc.samples.stream import Cells

# While one range holds up the prefix, later ones pile up. This bounds their memory, for
# all the streams of a run together.
_MAX_WAITING_BYTES = 1 << 29


class WorkQueue:
    """Hands out ranges to evaluate, and hands back pieces in the order of their indices.

    Every index below the frontier has been taken by the method, or is waiting in a piece, or is
    claimed by a task, or lies in a gap. A checkpoint's pieces are read as the frontier meets them.
    """

    def __init__(
        self,
        cells: Cells | None,
        checkpoint: Checkpoint | None,
        job: Job,
        key: str,
        n_streams: int,
    ) -> None:
        """`cells` are those that a range should not cut, for a vectorized simulator.

        `key` names the stream in the checkpoint.
        """
        self._cells = cells
        self._checkpoint = checkpoint
        self._key = key
        self._room = _MAX_WAITING_BYTES // n_streams
        self._skip = job.skip
        self._needs_rows = job.keep_cells
        self._frontier = 0
        self._gaps: list[tuple[int, int]] = []
        self._waiting: dict[int, Piece] = {}
        self._weight = 0
        self._stored: deque[tuple[Piece, bool]] = deque()
        self._more_stored = checkpoint is not None

    @property
    def lowest_to_do(self) -> int:
        """About where the next claim will start."""
        return self._gaps[0][0] if self._gaps else self._frontier

    def unclaimed(self, limit: int) -> int:
        """About how many samples below `limit` are still to be handed out."""
        gaps = sum(min(stop, limit) - start for start, stop in self._gaps[:64] if start < limit)
        return gaps + max(0, limit - self._frontier)

    def claim(self, size: int, limit: int) -> tuple[int, int, bool] | None:
        """The lowest range to do that starts below `limit`, and whether it fills a gap."""
        while not self._gaps and self._has_room(limit) and self._restore():
            pass
        if self._gaps and self._gaps[0][0] < limit:
            start, end = heapq.heappop(self._gaps)
            stop = min(end, self._aligned(start, size, limit))
            self.release(stop, end)
            return start, stop, True
        if not self._has_room(limit):
            return None
        start, stop = self._frontier, self._aligned(self._frontier, size, limit)
        self._frontier = min(stop, self._stored[0][0].start) if self._stored else stop
        return start, self._frontier, False

    def release(self, start: int, stop: int) -> None:
        """Make a claimed range one that is still to do."""
        if start < stop:
            heapq.heappush(self._gaps, (start, stop))

    def add(self, piece: Piece) -> None:
        """Take a newly made piece."""
        self._hold(piece)
        if self._checkpoint is not None:
            self._checkpoint.add(piece, self._key)

    def take(self, start: int, limit: int) -> Piece | None:
        """The piece that begins at `start`, cut at `limit`, if it is there."""
        if start == self._frontier:
            self._restore()
        if (piece := self._waiting.pop(start, None)) is None:
            return None
        self._weight -= piece.weight
        if piece.stop <= limit:
            return piece
        if piece.values is None:
            self.release(start, piece.stop)
            return None
        # A checkpoint may have a summarized piece without its rows, and could not cut it again.
        keep = self._hold if piece.summary is None else self.add
        keep(piece.part(start, limit))
        keep(piece.part(limit, piece.stop))
        return self.take(start, limit)

    def left_over(self) -> list[Piece]:
        """The pieces that the method has not taken."""
        return [self._waiting[start] for start in sorted(self._waiting)]

    def _hold(self, piece: Piece) -> None:
        self._waiting[piece.start] = piece
        self._weight += piece.weight

    def _has_room(self, limit: int) -> bool:
        return self._frontier < limit and self._weight < self._room

    def _aligned(self, start: int, size: int, limit: int) -> int:
        if self._cells is None:
            return min(start + size, limit)
        within = max(self._cells.cell(start + size).start, self._cells.cell(start).stop)
        return min(within, self._cells.cell(limit - 1).stop)

    def _restore(self) -> bool:
        """Move the frontier past a stored piece, if one begins there."""
        if self._checkpoint is not None and self._more_stored and not self._stored:
            self._stored.extend(self._checkpoint.pieces_from(self._frontier, self._key))
            self._more_stored = bool(self._stored)
        if not self._stored or self._stored[0][0].start != self._frontier:
            return False
        piece, failures_stand = self._stored.popleft()
        self._frontier = piece.stop
        if self._needs_rows and piece.n and piece.values is None:
            self.release(piece.start, piece.stop)
            return True
        # A failure that ended a run is always tried again: its cause may have been mended.
        if not piece.failures or (self._skip and failures_stand and not piece.failures[-1].fatal):
            self._hold(piece)
            return True
        start = piece.start
        for part in piece.successes():
            self.release(start, part.start)
            self.add(part)
            start = part.stop
        self.release(start, piece.stop)
        return True
