"""The evaluated samples of one index range, in the form that is merged and stored."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distmc.samples.outputs import BadValue, Floats, Layout, check_finite
from distmc.samples.spread import Integers, Spread
from distmc.samples.summary import Summary
from distmc.samples.sums import FEW, Sums

FIRST_ALL_FAIL = 100
"""Where failures are skipped, a run still ends if this many come before any success."""


class Failure(NamedTuple):
    """Why the sample `at` has no value. `cause` completes "sample 7 ..."."""

    at: int
    cause: str
    detail: str = ""
    """A traceback, or the tail of standard error."""
    outside: bool = False
    """The machine may be the cause, as with a timeout or SIGKILL."""
    fatal: bool = False
    """It ends the run even where failures are skipped."""


class Piece(NamedTuple):
    """The samples `start ≤ i < stop`, which never straddle a look.

    Most pieces are just their rows. A large cell of a vectorized simulator is summarized where it
    was made, since its rows may cost more to send than to make.
    """

    start: int
    stop: int
    layout: Layout | None
    """None if no sample succeeded and the outputs were not known."""
    n: int
    """How many of the samples succeeded."""
    failures: tuple[Failure, ...] = ()
    """In order. A part of a vectorized cell lists only its first."""
    values: Floats | None = None
    """A row for each sample, NaN where it failed; for a vectorized simulator, from the start of
    its cell. Without them a piece cannot be cut, only evaluated again."""
    durations: Floats | None = None
    """The seconds that each sample took, for a simulator that is called once a sample."""
    summary: Summary | None = None

    @property
    def n_failed(self) -> int:
        return self.stop - self.start - self.n

    @property
    def weight(self) -> int:
        """Roughly its size in memory, in bytes."""
        summarized = len(self.layout) if self.summary and self.layout else 0
        rows = 0 if self.values is None else self.values.nbytes
        return 600 * (1 + len(self.failures)) + 1000 * summarized + rows

    @property
    def sums(self) -> Sums:
        if self.summary is not None:
            return self.summary.sums
        return Sums.deferred(self.rows()[0]) if self.n else Sums()

    def rows(self) -> tuple[Floats, Integers]:
        """The values of the samples that succeeded, and their indices. It must have `values`."""
        assert self.values is not None
        rows, indices = self.values[self.start - self.stop :], np.arange(self.start, self.stop)
        if self.n == len(rows):
            return rows, indices
        succeeded = np.isfinite(rows).all(axis=1) & bool(self.n)
        return rows[succeeded], indices[succeeded]

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each output. Some sample must have succeeded."""
        if self.summary is not None and (spread := self.summary.spread) is not None:
            return spread.least, spread.greatest
        rows = self.rows()[0]
        return rows.min(axis=0), rows.max(axis=0)

    def bare(self) -> Piece:
        """The piece without its rows, if it has a summary to stand in for them."""
        return self if self.summary is None else self._replace(values=None)

    def in_order_of(self, layout: Layout | None) -> Piece:
        """The piece with the outputs in the run's order, if it was made before that was known."""
        if layout is None or self.layout is None or self.layout == layout or self.summary:
            return self
        if self.values is None or (places := layout.places_in(self.layout)) is None:
            return self
        return self._replace(layout=layout, values=self.values[:, places])

    def part(self, start: int, stop: int) -> Piece:
        """The piece for a range inside this one, with the bits that evaluating it would give."""
        assert self.values is not None
        if self.durations is None:
            assert self.layout is not None
            return of_cell(start, stop, self.layout, self.values, self.stop - len(self.values))
        rows = slice(start - self.start, stop - self.start)
        failures = [failure for failure in self.failures if start <= failure.at < stop]
        return of_calls(start, self.layout, self.values[rows], self.durations[rows], failures)

    def successes(self) -> Iterator[Piece]:
        """The parts between the failures, as far as they can be had without evaluating again."""
        if self.durations is not None:
            start = self.start
            for stop in (*(failure.at for failure in self.failures), self.stop):
                if start < stop:
                    yield self.part(start, stop)
                start = stop + 1


def failed(failure: Failure) -> Piece:
    return Piece(failure.at, failure.at + 1, None, 0, (failure,))


def of_calls(
    start: int,
    layout: Layout | None,
    values: Floats,
    durations: Floats,
    failures: Sequence[Failure],
) -> Piece:
    """The piece for samples that were made one at a time. All of its sums are exact."""
    n = len(values) - len(failures)
    return Piece(start, start + len(values), layout, n, tuple(failures), values, durations)


def of_cell(start: int, stop: int, layout: Layout, values: Floats, origin: int) -> Piece:
    """The piece for a range of the cell that starts at `origin`. Rows with a NaN are left out.

    The third and fourth power sums are rounded. Taking the difference of two prefixes makes the
    parts of a cell add up to the same bits wherever it was cut.
    """
    values, skipped = values[: stop - origin], start - origin
    indices: range | Integers = range(start, stop)
    before, through, own = values[:skipped], values, values[skipped:]
    failures = []
    if not np.isfinite(values).all():
        finite = np.asarray(np.isfinite(values).all(axis=1))
        before, through, own = before[finite[:skipped]], values[finite], own[finite[skipped:]]
        indices = start + np.flatnonzero(finite[skipped:])
        first = skipped + int(finite[skipped:].argmin())
        try:
            check_finite(layout, values[first].tolist())
        except BadValue as error:
            failures.append(Failure(origin + first, str(error)))
    if len(values) <= FEW:  # The copy is because the simulator may write into its array again.
        return Piece(start, stop, layout, len(own), tuple(failures), values.copy())
    sums = Sums.fast(through) - Sums.fast(before) if skipped else Sums.fast(through)
    summary = Summary(sums, Spread.of(own, indices) if len(own) else None)
    return Piece(start, stop, layout, len(own), tuple(failures), values, None, summary)


def outside_limits(
    layout: Layout, row: Sequence[float] | Floats, limits: Sequence[tuple[float, float]]
) -> str | None:
    """The cause of failure, if a finite value lies outside its limits."""
    values = row.tolist() if isinstance(row, np.ndarray) else row
    for output, (value, (low, high)) in enumerate(zip(values, limits, strict=True)):
        if math.isfinite(value) and not low <= value <= high:
            return (
                f"returned {value!r} for {layout.label(output)}, "
                f"outside Bounded's limits [{low!r}, {high!r}]"
            )
    return None
