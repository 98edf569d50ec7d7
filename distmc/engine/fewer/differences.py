"""Read the streams of a multilevel run, and turn pairs of them into means of differences."""

from __future__ import annotations

import math
from collections import deque
from typing import Protocol

import numpy as np

from distmc.engine.pieces import Failure, Piece
from distmc.samples.outputs import Floats, Layout, Limits
from distmc.samples.sums import Sums
from distmc.simulators.multilevel import PILOT, LevelRuns

_MAX_AHEAD = 1 << 20  # The values that one level may hold while its partner lags.


class Rows:
    """A queue of rows."""

    def __init__(self) -> None:
        self._blocks: deque[Floats] = deque()
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def put(self, rows: Floats) -> None:
        self._blocks.append(rows)
        self._length += len(rows)

    def first(self, count: int) -> Floats:
        return np.concatenate(self._blocks)[:count]

    def take(self, count: int) -> Floats:
        taken, self._length = [], self._length - count
        while count:
            block = self._blocks.popleft()
            if len(block) > count:
                self._blocks.appendleft(block[count:])
            taken.append(block[:count])
            count -= len(taken[-1])
        return np.concatenate(taken)


class Manager(Protocol):
    """What the readers of one run share."""

    @property
    def layout(self) -> Layout | None: ...

    @property
    def limits(self) -> Limits | None: ...

    def needed(self, reader: LevelReader) -> int | None:
        """The runs that are needed now, in all, or None if no more ever will be."""

    def horizon(self, reader: LevelReader) -> int: ...

    def waits(self, reader: LevelReader) -> bool:
        """Whether another level must show the outputs first."""

    def check(self, reader: LevelReader, piece: Piece) -> None:
        """Learn the outputs from a piece, or raise if it has others."""

    def error(self, reader: LevelReader, failure: Failure) -> Exception: ...

    def advance(self, reader: LevelReader) -> None:
        """Hear that a reader has more rows."""


class LevelReader:
    """The `Reader` of one level in one lane."""

    def __init__(self, manager: Manager, runs: LevelRuns) -> None:
        self._manager, self.runs = manager, runs
        self.position = 0
        self.rows = Rows()
        self.term: Term | None = None
        self._shown = runs.place.lane != PILOT

    @property
    def layout(self) -> Layout | None:
        """None at first, so that a level shows its own outputs and a mismatch can be explained."""
        return self._manager.layout if self._shown else None

    @property
    def limits(self) -> Limits | None:
        return self._manager.limits

    def ask(self) -> int | None:
        if (needed := self._manager.needed(self)) is None:
            return None
        ahead = self.term is not None and self.term.is_ahead(self)
        if needed <= self.position or ahead or self._manager.waits(self):
            return self.position
        # A vectorized call is taken whole, since cutting it costs more than holding its rows.
        return needed if self.runs.per_sample else self.runs.cells.cell(needed - 1).stop

    def horizon(self) -> int:
        return self._manager.horizon(self)

    def cuts(self) -> tuple[int, ...]:
        return (self.ask() or 0,) if self.runs.per_sample else ()

    def admits(self, piece: Piece) -> bool:
        if piece.layout is None or not piece.n:
            return True
        self._manager.check(self, piece)
        self._shown = True
        if piece.layout != self.layout:
            return False
        if self.limits is None:
            return True
        (lows, highs), (least, greatest) = np.array(self.limits).T, piece.extremes()
        return bool((lows <= least).all() and (greatest <= highs).all())

    def add(self, piece: Piece) -> None:
        if piece.failures:
            raise self._manager.error(self, piece.failures[-1])
        self.rows.put(piece.rows()[0])
        self.position = piece.stop
        self._manager.advance(self)


class Term:
    """One difference's part of the combined samples: the means of its runs, `runs` at a time.

    It also keeps the moments of single runs of the output `lead`, about their first mean.
    """

    def __init__(self, readers: list[LevelReader], runs: int, lead: int) -> None:
        """`readers` are the fine level's and, if one is subtracted, the coarse level's."""
        self.readers, self.runs, self._lead = readers, runs, lead
        for reader in self.readers:
            reader.term = self
        self._means, self._powers, self._used = Rows(), Rows(), Sums()
        self._origin: tuple[float, float] | None = None

    def __len__(self) -> int:
        return len(self._means)

    def is_ahead(self, reader: LevelReader) -> bool:
        lead = reader.position - min(each.position for each in self.readers)
        return lead * len(reader.layout or ()) > _MAX_AHEAD

    def advance(self) -> None:
        if not (count := min(len(reader.rows) for reader in self.readers) // self.runs):
            return
        values, *coarse = (reader.rows.take(count * self.runs) for reader in self.readers)
        if coarse:
            values -= coarse[0]
        groups = np.ascontiguousarray(values.T).reshape(-1, count, self.runs)
        self._means.put(_means(groups).T)
        lead = groups[self._lead]
        if self._origin is None:
            self._origin = float(_means(lead[0])), float(np.abs(lead[0]).max()) or 1.0
        with np.errstate(over="ignore"):
            x = np.clip((lead - self._origin[0]) / self._origin[1], -1e70, 1e70)
        self._powers.put(_means(np.array([x, x * x, x * x * x, (x * x) * (x * x)])).T)

    def take(self, count: int) -> Floats:
        self._used += Sums.deferred(self._powers.take(count))
        return self._means.take(count)

    def moments(self) -> tuple[float, float, float]:
        """The mean, standard deviation and kurtosis of the single runs that have been taken."""
        if self._origin is None or (n := self._used.n * self.runs) < 2:
            return math.nan, math.nan, math.nan
        (centre, scale), (m1, m2, m3, m4) = self._origin, (self._used[p].mean for p in range(4))
        variance = max(m2 - m1 * m1, 0.0)
        fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1 * m1 - 3 * m1**4
        kurtosis = fourth / variance / variance if variance else math.nan
        return centre + scale * m1, scale * math.sqrt(variance * n / (n - 1)), kurtosis


def _means(groups: Floats) -> Floats:
    """Along the last axis, which is contiguous, so that a mean rounds alike in any company."""
    means: Floats = (groups / groups.shape[-1]).sum(axis=-1)
    return means
