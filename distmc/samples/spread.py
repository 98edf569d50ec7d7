"""Diagnostics of how samples are spread: their extremes and a histogram of bounded size.

Both merge to the same result in any order and grouping. Every array has an entry for each output.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_BINS = 128
HISTOGRAM_SAMPLES = 1 << 20
"""Only indices below this are counted: more would cost time and not change the picture."""


class Bins(NamedTuple):
    """`counts[output, k]` values lie in [j·2^exponent, (j + 1)·2^exponent), where j = first + k.

    The exponent is the least that fits the values in `MAX_BINS` bins. The first bin is not empty.
    """

    exponent: Integers
    first: Integers
    counts: NDArray[np.int32]

    @classmethod
    def of(cls, values: Floats) -> Bins:
        least, greatest = values.min(axis=0), values.max(axis=0)
        # Bins start no finer than the spacing of floats, so that their numbers fit 64 bits.
        largest = np.maximum(np.maximum(-least, greatest), 2.0**-1022)
        finest = np.frexp(largest)[1].astype(np.int64) - 53
        first = _bin(least, finest)
        shift = _coarsening(first, _bin(greatest, finest))
        exponent, first = finest + shift, first >> shift
        return cls(exponent, first, _tally((_bin(values, exponent) - first).T))

    @property
    def lengths(self) -> Integers:
        """The number of bins up to the last that is not empty."""
        lengths: Integers = MAX_BINS - (self.counts[:, ::-1] > 0).argmax(axis=1)
        return lengths

    def merged(self, other: Bins) -> Bins:
        both = self, other
        exponent = np.maximum(self.exponent, other.exponent)
        first = np.minimum(*(b.first >> (exponent - b.exponent) for b in both))
        last = np.maximum(*((b.first + b.lengths - 1) >> (exponent - b.exponent) for b in both))
        shift = _coarsening(first, last)
        exponent, first = exponent + shift, first >> shift
        return Bins(exponent, first, self._moved(exponent, first) + other._moved(exponent, first))

    def _moved(self, exponent: Integers, first: Integers) -> NDArray[np.int32]:
        """The counts in bins that are as wide or wider, and start as low or lower."""
        bins = (self.first[:, None] + np.arange(MAX_BINS)) >> (exponent - self.exponent)[:, None]
        return _tally(np.minimum(bins - first[:, None], MAX_BINS - 1), self.counts.ravel())


class Spread(NamedTuple):
    """Each output's extremes, the first indices at which they occurred, and its histogram."""

    least: Floats
    greatest: Floats
    least_at: Integers
    greatest_at: Integers
    bins: Bins | None

    @classmethod
    def of(cls, values: Floats, indices: range | Integers) -> Spread:
        """The spread of one or more rows of finite values, at the given increasing indices."""
        low, high, outputs = values.argmin(axis=0), values.argmax(axis=0), range(values.shape[1])
        if isinstance(indices, range):
            places, counted = (indices.start + low, indices.start + high), -indices.start
            counted += HISTOGRAM_SAMPLES
        else:
            places, counted = (indices[low], indices[high]), (indices < HISTOGRAM_SAMPLES).sum()
        bins = Bins.of(values[:counted]) if counted > 0 else None
        return cls(values[low, outputs], values[high, outputs], *places, bins)

    def merged(self, other: Spread) -> Spread:
        lower = np.where(
            other.least == self.least, other.least_at < self.least_at, other.least < self.least
        )
        higher = np.where(
            other.greatest == self.greatest,
            other.greatest_at < self.greatest_at,
            other.greatest > self.greatest,
        )
        return Spread(
            np.where(lower, other.least, self.least),
            np.where(higher, other.greatest, self.greatest),
            np.where(lower, other.least_at, self.least_at),
            np.where(higher, other.greatest_at, self.greatest_at),
            self.bins.merged(other.bins) if self.bins and other.bins else self.bins or other.bins,
        )

    def histograms(self) -> Iterator[tuple[tuple[float, ...], tuple[int, ...]]]:
        """For each output the edges of its bins, up to the last that is used, and their counts."""
        if (bins := self.bins) is None:
            yield from [((), ())] * len(self.least)
            return
        numbers = (bins.first[:, None] + np.arange(MAX_BINS + 1)).astype(float)
        with np.errstate(over="ignore", under="ignore"):
            edges = np.nan_to_num(np.ldexp(numbers, bins.exponent[:, None].astype(np.intc)))
        for row, counts, length in zip(edges, bins.counts, bins.lengths.tolist(), strict=True):
            yield tuple(row[: length + 1].tolist()), tuple(counts[:length].tolist())


def _bin(values: Floats, exponent: Integers) -> Integers:
    with np.errstate(under="ignore"):
        bins: Integers = np.floor(np.ldexp(values, -exponent.astype(np.intc))).astype(np.int64)
    if exponent.max() > 0:
        bins[(bins == 0) & (values < 0)] = -1  # These underflowed to -0.0.
    return bins


def _tally(bins: Integers, weights: NDArray[np.int32] | None = None) -> NDArray[np.int32]:
    """How often each bin occurs in each row. With `weights` the rows must be contiguous."""
    size = len(bins) * MAX_BINS
    places = bins + np.arange(0, size, MAX_BINS)[:, None]
    return np.bincount(places.ravel("K"), weights, size).astype(np.int32).reshape(-1, MAX_BINS)


def _coarsening(first: Integers, last: Integers) -> Integers:
    """How often neighbouring bins must be joined before at most `MAX_BINS` span the two."""
    bits = np.frexp((last - first).astype(float))[1].astype(np.int64)  # May be one too many.
    shift: Integers = np.maximum(0, bits - MAX_BINS.bit_length())
    while (wide := (last >> shift) - (first >> shift) >= MAX_BINS).any():
        shift += wide
    return shift
