"""All that is kept of a set of samples once their values are gone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distmc.samples.spread import Floats, Integers, Spread
from distmc.samples.sums import MAX_DEFERRED_BLOCKS, MAX_DEFERRED_VALUES, Sums


class Summary(NamedTuple):
    sums: Sums
    spread: Spread | None
    """None if there are no samples."""


class Tally:
    """The summary of a growing set of samples.

    Rows are put aside until their figures are asked for, because one pass over many rows costs
    little more than a pass over one.
    """

    def __init__(self) -> None:
        self.sums = Sums()
        self._spread: Spread | None = None
        self._rows: list[Floats] = []
        self._indices: list[Integers] = []
        self._size = 0

    def add(self, summary: Summary) -> None:
        self.sums += summary.sums
        self._merge(summary.spread)

    def add_rows(self, rows: Floats, indices: Integers) -> None:
        """Take finite rows, which must not change afterwards, at indices above all so far."""
        self.sums += Sums.deferred(rows)
        self._rows.append(rows)
        self._indices.append(indices)
        self._size += rows.size
        if self._size > MAX_DEFERRED_VALUES or len(self._rows) > MAX_DEFERRED_BLOCKS:
            self.spread()

    def spread(self) -> Spread | None:
        if self._rows:
            self._merge(Spread.of(np.concatenate(self._rows), np.concatenate(self._indices)))
            self._rows, self._indices, self._size = [], [], 0
        return self._spread

    def _merge(self, spread: Spread | None) -> None:
        if spread is not None:
            self._spread = spread if self._spread is None else self._spread.merged(spread)
