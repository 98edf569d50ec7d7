"""The evaluated samples of one index range, in the form that is merged and stored."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distmc.samples.outputs import BadValue, Floats, Layout, check_finite
from distmc.samples.spread import Spread
from distmc.samples.sums import Sums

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
    """The samples `start ≤ i < stop`, which never straddle a look."""

    start: int
    stop: int
    layout: Layout | None
    """None if no sample succeeded and the outputs were not known."""
    sums: Sums
    spreads: tuple[Spread, ...]
    failures: tuple[Failure, ...] = ()
    """In order. A part of a vectorized cell lists only its first."""
    values: Floats | None = None
    """A row for each sample, NaN where it failed; for a vectorized simulator, from the start of
    its cell. Without them a piece cannot be cut, only evaluated again."""
    durations: Floats | None = None
    """The seconds that each sample took, for a simulator that is called once a sample."""

    @property
    def n_failed(self) -> int:
        return self.stop - self.start - self.sums.n

    @property
    def weight(self) -> int:
        """Roughly its size in memory, in bytes."""
        summary = 600 * (1 + len(self.failures)) + sum(
            1000 + 80 * len(s.counts) for s in self.spreads
        )
        return summary + (0 if self.values is None else self.values.nbytes)

    def bare(self) -> Piece:
        return self._replace(values=None, durations=None)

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
    return Piece(failure.at, failure.at + 1, None, Sums(), (), (failure,))


def of_calls(
    start: int,
    layout: Layout | None,
    values: Floats,
    durations: Floats,
    failures: Sequence[Failure],
) -> Piece:
    """The piece for samples that were made one at a time. All of its sums are exact."""
    stop = start + len(values)
    succeeded = np.ones(len(values), bool)
    succeeded[[failure.at - start for failure in failures]] = False
    good = values[succeeded]
    spreads = _spreads(good, start + np.flatnonzero(succeeded))
    return Piece(start, stop, layout, Sums.exact(good), spreads, tuple(failures), values, durations)


def of_cell(start: int, stop: int, layout: Layout, values: Floats, origin: int) -> Piece:
    """The piece for a range of the cell that starts at `origin`. Rows with a NaN are left out.

    The third and fourth power sums are rounded. Taking the difference of two prefixes makes the
    parts of a cell add up to the same bits wherever it was cut.
    """
    values, skipped = values[: stop - origin], start - origin
    indices: range | np.ndarray = range(start, stop)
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
    sums = Sums.fast(through) - Sums.fast(before) if skipped else Sums.fast(through)
    return Piece(start, stop, layout, sums, _spreads(own, indices), tuple(failures), values)


def outside_limits(
    layout: Layout, row: Sequence[float], limits: Sequence[tuple[float, float]]
) -> str | None:
    """The cause of failure, if a finite value lies outside its limits."""
    for output, (value, (low, high)) in enumerate(zip(row, limits, strict=True)):
        if math.isfinite(value) and not low <= value <= high:
            return (
                f"returned {value!r} for {layout.label(output)}, "
                f"outside Bounded's limits [{low!r}, {high!r}]"
            )
    return None


def _spreads(values: Floats, indices: range | np.ndarray) -> tuple[Spread, ...]:
    return tuple(Spread.of(column, indices) for column in values.T) if len(values) else ()
