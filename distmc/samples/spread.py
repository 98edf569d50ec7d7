"""Diagnostics of how samples are spread: their extremes and a histogram of bounded size.

Both merge to the same result in any order and grouping. Every array has an entry for each output.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
        return cls(exponent, first, _tally((_bin(values, exponent) - first)[..., None]))

    @classmethod
    def total(cls, parts: Sequence[Bins]) -> Bins:
        exponents, firsts, counts = map(np.array, zip(*parts, strict=True))
        exponent = exponents.max(axis=0)
        first = (firsts >> (exponent - exponents)).min(axis=0)
        last = ((firsts + _lengths(counts) - 1) >> (exponent - exponents)).max(axis=0)
        shift = _coarsening(first, last)
        exponent, first = exponent + shift, first >> shift
        bins = (firsts[..., None] + np.arange(MAX_BINS)) >> (exponent - exponents)[..., None]
        return cls(exponent, first, _tally(np.minimum(bins - first[:, None], MAX_BINS - 1), counts))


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

    @classmethod
    def total(cls, parts: Sequence[Spread]) -> Spread:
        """The spread of all the samples of one or more disjoint parts."""
        if len(parts) == 1:
            return parts[0]
        *extremes, bins = zip(*parts, strict=True)
        lows, highs, lows_at, highs_at = map(np.array, extremes)
        least, least_at = _earliest(lows, lows_at, lows.min(axis=0))
        greatest, greatest_at = _earliest(highs, highs_at, highs.max(axis=0))
        counted = [each for each in bins if each is not None]
        return cls(least, greatest, least_at, greatest_at, Bins.total(counted) if counted else None)

    def histograms(self) -> Iterator[tuple[tuple[float, ...], tuple[int, ...]]]:
        """For each output the edges of its bins, up to the last that is used, and their counts."""
        if (bins := self.bins) is None:
            yield from [((), ())] * len(self.least)
            return
        lengths = _lengths(bins.counts).tolist()
        grids = list(zip(bins.first.tolist(), bins.exponent.tolist(), lengths, strict=True))
        distinct = list(dict.fromkeys(grids))  # The points of a curve often share their bins.
        first, exponent, _ = np.array(distinct).T[..., None]
        with np.errstate(over="ignore", under="ignore"):
            table = np.ldexp((first + np.arange(MAX_BINS + 1)).astype(float), exponent.astype("i"))
        rows = zip(distinct, np.nan_to_num(table), strict=True)
        edges = {grid: tuple(row[: grid[2] + 1].tolist()) for grid, row in rows}
        for grid, counts in zip(grids, bins.counts, strict=True):
            yield edges[grid], tuple(counts[: grid[2]].tolist())


def _bin(values: Floats, exponent: Integers) -> Integers:
    with np.errstate(under="ignore"):
        bins: Integers = np.floor(np.ldexp(values, -exponent.astype(np.intc))).astype(np.int64)
    if exponent.max() > 0:
        bins[(bins == 0) & (values < 0)] = -1  # These underflowed to -0.0.
    return bins


def _earliest(values: Floats, places: Integers, extreme: Floats) -> tuple[Floats, Integers]:
    """In each column, the entry that equals the extreme and has the lowest index: 0.0 is -0.0."""
    rows = np.where(values == extreme, places, np.iinfo(np.int64).max).argmin(axis=0)
    outputs = np.arange(len(extreme))
    return values[rows, outputs], places[rows, outputs]


def _lengths(counts: NDArray[np.int32]) -> Integers:
    """The number of bins up to the last that is not empty."""
    lengths: Integers = MAX_BINS - (counts[..., ::-1] > 0).argmax(axis=-1)
    return lengths


def _tally(bins: Integers, weights: NDArray[np.int32] | None = None) -> NDArray[np.int32]:
    """How often each bin occurs for each output, which is the second of three axes."""
    size = bins.shape[1] * MAX_BINS
    places = bins + np.arange(0, size, MAX_BINS)[:, None]
    counts = np.bincount(places.ravel(), None if weights is None else weights.ravel(), size)
    return counts.astype(np.int32).reshape(-1, MAX_BINS)


def _coarsening(first: Integers, last: Integers) -> Integers:
    """How often neighbouring bins must be joined before at most `MAX_BINS` span the two."""
    bits = np.frexp((last - first).astype(float))[1].astype(np.int64)  # May be one too many.
    shift: Integers = np.maximum(0, bits - MAX_BINS.bit_length())
    while (wide := (last >> shift) - (first >> shift) >= MAX_BINS).any():
        shift += wide
    return shift
