"""All that is kept of a set of samples once their values are gone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distmc.samples.spread import MAX_BINS, Floats, Integers, Spread
from distmc.samples.sums import MAX_DEFERRED_BLOCKS, MAX_DEFERRED_VALUES, Sums


class Summary(NamedTuple):
    sums: Sums
    spread: Spread | None
    """None if there are no samples."""


class Tally:
    """The summary of a growing set of samples.

    Parts are put aside until their figures are asked for, because one pass over many costs little
    more than a pass over one.
    """

    def __init__(self) -> None:
        self.sums = Sums()
        self._spreads: list[Spread] = []
        self._rows: list[Floats] = []
        self._indices: list[Integers] = []
        self._size = 0

    def add(self, summary: Summary) -> None:
        self.sums += summary.sums
        if summary.spread is not None:
            self._spreads.append(summary.spread)
            self._put_aside(MAX_BINS * len(summary.spread.least))

    def add_rows(self, rows: Floats, indices: Integers) -> None:
        """Take finite rows, which must not change afterwards, at indices above all so far."""
        self.sums += Sums.deferred(rows)
        self._rows.append(rows)
        self._indices.append(indices)
        self._put_aside(rows.size)

    def spread(self) -> Spread | None:
        if self._rows:
            rows, indices = np.concatenate(self._rows), np.concatenate(self._indices)
            self._spreads.append(Spread.of(rows, indices))
        self._spreads = [Spread.total(self._spreads)] if self._spreads else []
        self._rows, self._indices, self._size = [], [], 0
        return self._spreads[0] if self._spreads else None

    def _put_aside(self, values: int) -> None:
        self._size += values
        blocks = len(self._rows) + len(self._spreads)
        if self._size > MAX_DEFERRED_VALUES or blocks > MAX_DEFERRED_BLOCKS:
            self.spread()
