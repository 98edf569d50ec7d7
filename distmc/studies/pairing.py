"""Paired differences: sample i of a scenario minus sample i of the baseline."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Collection

import numpy as np

from distmc.engine import pieces
from distmc.engine.pieces import Failure, Piece
from distmc.samples.outputs import Floats, Layout


class BaselineRows:
    """The baseline's pieces, for as long as some scenario has yet to be paired with them."""

    def __init__(self) -> None:
        self._pieces: list[Piece] = []
        self.weight = 0

    def add(self, piece: Piece) -> None:
        self._pieces.append(piece)
        self.weight += piece.weight

    def drop_before(self, index: int) -> None:
        passed = self._place_of(index)
        self.weight -= sum(piece.weight for piece in self._pieces[:passed])
        del self._pieces[:passed]

    def difference(self, piece: Piece, layout: Layout, kept: Collection[int]) -> Piece:
        """A scenario's piece, less the baseline. A pair fails if either of its samples does.

        The outputs in `kept` are controls, which stay as they are.
        """
        if not piece.n:
            return piece
        start, stop, width = piece.start, piece.stop, len(layout)
        assert piece.values is not None
        # The piece of a vectorized simulator has the rows from the start of its cell.
        origin = stop - len(piece.values)
        others = self._pieces[self._place_of(origin) : self._place_of(stop - 1) + 1]
        base = np.concatenate(
            [_rows(p, max(origin, p.start), min(stop, p.stop), width) for p in others]
        )
        base[:, list(kept)] = 0.0
        with np.errstate(all="ignore"):
            rows = piece.values - base
        if piece.durations is None:
            return pieces.of_cell(start, stop, layout, rows, origin)
        failures = {f.at: f for p in (*others, piece) for f in p.failures if start <= f.at < stop}
        for at in (start + np.flatnonzero(np.isinf(rows).any(axis=1))).tolist():
            failures[at] = Failure(at, "differs from the baseline by more than a float can hold")
            rows[at - start] = math.nan
        return pieces.of_calls(start, layout, rows, piece.durations, sorted(failures.values()))

    def _place_of(self, index: int) -> int:
        return bisect_right(self._pieces, index, key=lambda piece: piece.stop)


def _rows(piece: Piece, start: int, stop: int, width: int) -> Floats:
    if piece.values is None or piece.values.shape[1] != width:  # No sample had succeeded.
        return np.full((stop - start, width), math.nan)
    origin = piece.stop - len(piece.values)
    return piece.values[start - origin : stop - origin]
