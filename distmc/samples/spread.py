"""Diagnostics of how samples are spread: their extremes and a histogram of bounded size.

Both merge to the same result in any order and grouping.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_BINS = 128
HISTOGRAM_SAMPLES = 1 << 20
"""Only indices below this are counted: more would cost time and not change the picture."""


class Extreme(NamedTuple):
    """A value and the first index at which it occurred."""

    value: float
    at: int


class Spread(NamedTuple):
    """One output's extremes, and its counts in the bins [j·2^exponent, (j + 1)·2^exponent).

    The exponent is the least that fits the counted values in `MAX_BINS` bins.
    """

    least: Extreme
    greatest: Extreme
    exponent: int
    counts: dict[int, int]

    @classmethod
    def of(cls, values: NDArray[np.float64], indices: range | NDArray[np.intp]) -> Spread:
        """The spread of one or more finite values, at the given increasing indices."""
        low, high = int(values.argmin()), int(values.argmax())
        least = Extreme(float(values[low]), int(indices[low]))
        greatest = Extreme(float(values[high]), int(indices[high]))
        if indices[0] >= HISTOGRAM_SAMPLES:
            return cls(least, greatest, 0, {})
        bounds = least.value, greatest.value
        if indices[-1] >= HISTOGRAM_SAMPLES:
            values = values[np.asarray(indices) < HISTOGRAM_SAMPLES]
            bounds = float(values.min()), float(values.max())
        # Bins start no finer than the spacing of floats, so that their numbers fit 64 bits.
        finest = math.frexp(math.ulp(max(-bounds[0], bounds[1])))[1] - 1
        first, last = (_bin(bound, finest) for bound in bounds)
        shift = _coarsening(first, last)
        exponent, first = finest + shift, first >> shift
        if len(values) <= 16:
            counts = dict(Counter(_bin(value, exponent) for value in values.tolist()))
        else:
            bins = np.floor(np.ldexp(values, -exponent)).astype(np.int64)
            if exponent > 0:
                bins[(bins == 0) & (values < 0)] = -1  # These underflowed to -0.0.
            tally = enumerate(np.bincount(bins - first).tolist(), first)
            counts = {j: count for j, count in tally if count}
        return cls(least, greatest, exponent, counts)

    def merged(self, other: Spread) -> Spread:
        least = min(self.least, other.least)
        greatest = max(self.greatest, other.greatest, key=lambda e: (e.value, -e.at))
        if not (self.counts and other.counts):
            counted = self if self.counts else other
            return Spread(least, greatest, counted.exponent, counted.counts)
        both = self, other
        exponent = max(self.exponent, other.exponent)
        first = min(min(s.counts) >> (exponent - s.exponent) for s in both)
        last = max(max(s.counts) >> (exponent - s.exponent) for s in both)
        exponent += _coarsening(first, last)
        counts = dict(self.counts) if self.exponent == exponent else {}
        for spread in (other,) if counts else both:
            shift = exponent - spread.exponent
            for j, count in spread.counts.items():
                counts[j >> shift] = counts.get(j >> shift, 0) + count
        return Spread(least, greatest, exponent, counts)

    def histogram(self) -> tuple[tuple[float, ...], tuple[int, ...]]:
        """The edges of the bins, from the first that is used to the last, and their counts."""
        if not self.counts:
            return (), ()
        first, last = min(self.counts), max(self.counts)
        with np.errstate(over="ignore"):
            edges = np.ldexp(np.arange(first, last + 2).astype(float), self.exponent)
        counts = (self.counts.get(j, 0) for j in range(first, last + 1))
        return tuple(np.nan_to_num(edges).tolist()), tuple(counts)


def _bin(value: float, exponent: int) -> int:
    j = math.floor(math.ldexp(value, -exponent))
    return min(j, -1) if value < 0 else j


def _coarsening(first: int, last: int) -> int:
    """How often neighbouring bins must be joined before at most `MAX_BINS` span the two."""
    shift = max(0, (last - first).bit_length() - MAX_BINS.bit_length())
    while (last >> shift) - (first >> shift) >= MAX_BINS:
        shift += 1
    return shift
