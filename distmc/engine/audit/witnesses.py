"""The calls of a run that the audit can choose from, and what counts as the same value."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmc.engine.machine import Machine
from distmc.engine.messages import Reply
from distmc.engine.pieces import Failure, Piece
from distmc.samples.outputs import Floats, Layout

Flags = NDArray[np.bool_]

TYPICAL, _RARE, _SKIPPED = 48, 16, 8
_VALUES_WAITING = 1 << 18
_NEGLIGIBLE = 0.01
_ROUNDING, _SINGLE_PRECISION = 1e-12, 1e-6
_ENOUGH_FOR_SIGMA = 4


class Witness(NamedTuple):
    """What one call gave: a sample, or the mean of a vectorized call's samples."""

    stream: int
    start: int
    stop: int
    row: Floats
    """NaN for a sample that failed."""
    layout: Layout | None
    worker: str | None
    machine: Machine | None
    name: str = ""
    """The call as messages name it, once it is under inquiry."""

    @property
    def stored(self) -> bool:
        """Whether it is from the checkpoint, which keeps only the type of its machine."""
        return self.machine is not None and not self.machine.identity


def rows_of(piece: Piece, per_sample: bool) -> Floats:
    """A row for each call in the piece."""
    if per_sample and piece.values is not None:
        return piece.values
    if piece.values is not None and not piece.n_failed:
        own = piece.values[piece.start - piece.stop :]
        means: Floats = (own / len(own)).sum(axis=0, keepdims=True)
        return means
    return np.array([[piece.sums[j].mean for j in range(len(piece.layout or ()))]])


class Witnesses:
    """Of one stream: a fair draw from the calls, the most unusual ones, and some that failed."""

    def __init__(self, stream: int, per_sample: bool) -> None:
        self.calls = 0
        self.skipped: list[Witness] = []
        self.failed: dict[int, Witness] = {}
        """The first calls that raised an exception, by index."""
        self._stream = stream
        self._per_sample = per_sample
        self._waiting: list[tuple[Piece, str | None, Machine | None]] = []
        self._values_waiting = 0
        self._typical: list[Witness] = []
        self._rare: list[Witness] = []
        self._taken: set[int] = set()

    def add(self, reply: Reply) -> None:
        for batch in reply.batches:
            for piece in batch.pieces:
                self.add_piece(piece, reply.worker, batch.machine)
                for failure in {*piece.failures[:1], *piece.failures[-1:]}:
                    self._add_failure(failure, reply, batch.machine)

    def add_piece(self, piece: Piece, worker: str | None, machine: Machine | None) -> None:
        self.calls += piece.stop - piece.start if self._per_sample else 1
        if piece.n:
            self._waiting.append((piece, worker, machine))
            self._values_waiting += 200 + (0 if piece.values is None else piece.values.size)
        if self._values_waiting > _VALUES_WAITING:
            self._sift()

    def take(self, rare: bool) -> Witness | None:
        """A call that has not been audited: an unusual one, or else the latest of the others."""
        self._sift()
        latest = sorted(self._typical, key=lambda each: -each.start)
        if latest and latest[0].start <= max(self._taken, default=-1):
            latest = self._typical  # Nothing is new, so any part of the run will do.
        for witness in (*self._rare, *latest) if rare else (*latest, *self._rare):
            if witness.start not in self._taken:
                self._taken.add(witness.start)
                return witness
        return None

    def differs(self, witness: Witness, row: Floats, tolerance: Floats) -> Flags:
        """The outputs in which the row is off by more than is negligible beside σ and tolerance."""
        self._sift()
        rows, value = self._rows(), np.abs(witness.row)
        with np.errstate(all="ignore"):
            size = np.abs(rows).max(axis=0)
            error = np.nan_to_num((rows / size).std(axis=0) * size) / math.sqrt(self.calls)
            if len(rows) < _ENOUGH_FOR_SIGMA:
                error = np.maximum(error, _SINGLE_PRECISION * value / _NEGLIGIBLE)
            # Without a tolerance, the interval's half-width so far stands in for one.
            sigma = error * math.sqrt(self.calls)
            scale = np.minimum(sigma, np.where(tolerance > 0, tolerance, 2 * error))
            rounding = _SINGLE_PRECISION * np.maximum(value, sigma)
            allowed = np.minimum(_NEGLIGIBLE * scale, np.where(tolerance >= 0, math.inf, rounding))
            allowed = np.maximum(allowed, _ROUNDING * value)
            return np.asarray((np.abs(row - witness.row) > allowed) & ~np.isinf(tolerance))

    def chance(self, row: Floats) -> Floats:
        """For each output, roughly how likely a random value is to be this one, or more."""
        self._sift()
        rows = self._rows()
        share = (rows == row).sum(axis=0) / len(rows)
        ordered = np.sort(rows, axis=0)
        ties = (ordered[1:] == ordered[:-1]).any(axis=0)
        short = [value == float(f"{value:.5g}") or value % 1 == 0 for value in row.tolist()]
        return np.where(ties | short, np.maximum(share, 2 / (len(rows) + 1)), 0.0)

    def _add_failure(self, failure: Failure, reply: Reply, machine: Machine | None) -> None:
        at = failure.at
        witness = Witness(self._stream, at, at + 1, np.empty(0), None, reply.worker, machine)
        if failure.cause.startswith("raised") and not failure.outside and len(self.failed) < 256:
            self.failed[at] = witness
        if reply.request.job.skip and self._per_sample and not (failure.outside or failure.fatal):
            self.skipped = [*self.skipped[1 - _SKIPPED :], witness]

    def _rows(self) -> Floats:
        return np.array([witness.row for witness in self._typical])

    def _sift(self) -> None:
        waiting, self._waiting, self._values_waiting = self._waiting, [], 0
        if not waiting:
            return
        layout = self._typical[0].layout if self._typical else waiting[0][0].layout
        waiting = [each for each in waiting if each[0].layout == layout]
        if not self._per_sample and len(waiting) > 4 * TYPICAL:
            waiting = waiting[:: len(waiting) // (2 * TYPICAL)]
        if not waiting:
            return
        parts = [rows_of(piece, self._per_sample) for piece, *_ in waiting]
        rows, ends = np.concatenate(parts), np.cumsum([len(part) for part in parts])
        starts = np.concatenate(
            [each[0].start + np.arange(len(p)) for each, p in zip(waiting, parts, strict=True)]
        )
        good = np.flatnonzero(np.isfinite(rows).all(axis=1))

        def witness(k: int) -> Witness:
            piece, worker, machine = waiting[np.searchsorted(ends, k, side="right")]
            start = int(starts[k])
            stop = start + 1 if self._per_sample else piece.stop
            return Witness(self._stream, start, stop, rows[k].copy(), layout, worker, machine)

        drawn = good[np.argsort(_lot(starts[good]))[:TYPICAL]]
        self._typical += map(witness, drawn)
        self._typical = sorted(self._typical, key=lambda each: _lot(each.start))[:TYPICAL]
        if self._typical:
            known = np.concatenate([rows[good], *([each.row] for each in self._rare)])
            places = np.append(starts[good], [each.start for each in self._rare])
            # Of equal values the latest is best, as the first may be the one that filled a cache.
            order = np.lexsort((places, _oddness(known, self._rows())))[::-1][:_RARE]
            new = len(good)
            self._rare = [witness(good[k]) if k < new else self._rare[k - new] for k in order]


def _lot(index: NDArray[np.integer] | int) -> Floats:
    """A number in [0, 1) for each index. The least of them are spread evenly over any range."""
    return np.asarray((index + 1) * math.sqrt(2) % 1)


def _oddness(rows: Floats, typical: Floats) -> Floats:
    """How far each row is from the usual, as a share of the range, in its farthest output."""
    centre = np.sort(typical, axis=0)[len(typical) // 2]
    with np.errstate(all="ignore"):
        span = np.maximum(rows.max(axis=0), centre) - np.minimum(rows.min(axis=0), centre)
        oddness: Floats = np.nan_to_num(np.abs(rows - centre) / span).max(axis=1)
    return oddness
