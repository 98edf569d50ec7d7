"""One stream's samples in their order, as the checks that make no extra run need them."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from distmc.engine.audit.dependence import calls_differ, dependence
from distmc.engine.messages import TESTED_ROWS
from distmc.engine.pieces import Failure, Piece
from distmc.samples.outputs import Floats, Layout
from distmc.samples.sums import Moments, Sums

_OUTPUTS, _CALLS = 8, 128
_LEAST_STREAK = 30
_STREAK_NATS = 21.0


class Makers:
    """Which process made each of the first samples, by a number from 1, or 0 if it is not known."""

    def __init__(self) -> None:
        self._numbers: dict[object, int] = {}
        self._by_index = np.zeros(TESTED_ROWS + 1, np.intp)

    def add(self, process: object, pieces: Sequence[Piece]) -> None:
        if pieces and pieces[0].start < TESTED_ROWS:
            number = self._numbers.setdefault(process, len(self._numbers) + 1)
            self._by_index[pieces[0].start : min(pieces[-1].stop, TESTED_ROWS)] = number

    def of(self, indices: NDArray[np.intp]) -> NDArray[np.intp]:
        return self._by_index[np.minimum(indices, TESTED_ROWS)]


class Series:
    """The first rows of a few outputs, spread over all that there are.

    Of a vectorized simulator's latest large calls, it also has the means and deviations.
    """

    def __init__(self, layout: Layout, outputs: NDArray[np.intp]) -> None:
        self.size = 0
        self._tested = 0
        self._layout = layout
        places = np.linspace(0, len(outputs) - 1, min(len(outputs), _OUTPUTS))
        self._outputs = outputs[places.round().astype(int)]
        self._rows: list[Floats] = []
        self._rows_kept = self._rows_tested = 0
        self._calls: deque[Sums] = deque(maxlen=_CALLS)
        self._indices: list[NDArray[np.intp]] = []

    def add(self, piece: Piece) -> None:
        if piece.layout != self._layout:
            return
        self.size += piece.stop - piece.start
        if piece.summary is not None and piece.n > 1:
            self._calls.append(piece.summary.sums)
        if piece.values is not None and self._rows_kept < TESTED_ROWS:
            rows = piece.values[piece.start - piece.stop :][: TESTED_ROWS - self._rows_kept]
            self._indices.append(piece.start + np.arange(len(rows)))
            self._rows.append(rows[:, self._outputs])
            self._rows_kept += len(rows)

    def has_grown(self, factor: float) -> bool:
        return self.size > factor * self._tested

    def test(self, makers: Makers) -> tuple[str, str] | None:
        """An output that is not independent from sample to sample, and what shows it."""
        self._tested = self.size
        return self._test_rows(makers) or self._test_calls()

    def _test_calls(self) -> tuple[str, str] | None:
        for output in self._outputs.tolist() if self._calls else ():
            each = [sums[output] for sums in self._calls]
            sizes, means, stds = np.array([(m.n, m.mean, m.std(0)) for m in each], float).T
            if calls_differ(sizes, means, stds, functools.reduce(Moments.merged, each).kurtosis):
                return self._layout.label(output), "differ more between calls than within them"
        return None

    def _test_rows(self, makers: Makers) -> tuple[str, str] | None:
        if self._rows_tested == self._rows_kept:
            return None
        self._rows_tested = self._rows_kept
        rows = np.concatenate(self._rows)
        self._rows, self._indices = [rows], [np.concatenate(self._indices)]
        processes = makers.of(self._indices[0])
        for output, column in zip(self._outputs, rows.T, strict=True):
            good = np.isfinite(column)
            if seen := dependence(column[good], processes[good]):
                return self._layout.label(int(output)), seen
        return None


class Streak:
    """The unbroken run of skipped failures at the end of the samples so far."""

    def __init__(self) -> None:
        self.first: Failure | None = None
        self.length = 0
        self.failed_before = 0

    def add(self, piece: Piece) -> None:
        size = piece.stop - piece.start
        if piece.n_failed < size:
            tail = [f for k, f in enumerate(piece.failures[::-1], 1) if f.at == piece.stop - k]
            self.failed_before += self.length + piece.n_failed - len(tail)
            self.first, self.length = (tail[-1] if tail else None), len(tail)
        elif piece.failures:
            self.first = self.first or piece.failures[0]
            self.length += size

    @property
    def unexplained(self) -> bool:
        """Whether the earlier failures make it too long to be chance, wherever it had begun."""
        if self.first is None or self.length < _LEAST_STREAK:
            return False
        n, failed, log = self.first.at, self.failed_before, math.lgamma
        # The chance of so many failures in a row, given those before and a flat prior on the rate.
        nats = (
            log(n + 2 + self.length) - log(n + 2) - log(failed + 1 + self.length) + log(failed + 1)
        )
        return n > failed and nats > _STREAK_NATS + math.log(n)
