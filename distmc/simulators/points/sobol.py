"""Sobol' points in natural order, scrambled."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from distmc.samples.sequences import INDEX_BITS
from distmc.simulators.points.words import Points, Span, Words, random_words, table_rows

MAX_DIMENSION = 4096


@lru_cache(maxsize=4)
def directions(dimension: int) -> Words:
    """The direction numbers, with a row for each bit of the index."""
    columns = [[1] * INDEX_BITS]
    for polynomial, *m in table_rows("sobol_directions.txt", dimension - 1):
        degree = len(m)
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        while len(m) < INDEX_BITS:
            following = m[-degree]
            for lag in lags:
                following ^= m[-lag] << lag
            m.append(following)
        columns.append(m)
    places = np.arange(63, 63 - INDEX_BITS, -1).astype(np.uint64)
    return np.ascontiguousarray((np.array(columns, np.uint64) << places).T)


@lru_cache(maxsize=1)
def unscrambled(dimension: int) -> Span:
    return Span(directions(dimension), np.bitwise_xor)


def sequence(dimension: int, rng: np.random.Generator) -> Points:
    """The whole sequence, scrambled with as many masks as stay in the cache, but at least 256."""
    digits = max(16 - (dimension - 1).bit_length(), 8)
    return _NestedScramble(_linearly_scrambled(dimension, rng), dimension, rng, digits)


def point_set(dimension: int, rng: np.random.Generator, points: int) -> Points:
    """The first `points` points, scrambled with a mask for each if those fit in 32 MB."""
    digits = min(points.bit_length() - 1, 22 - (dimension - 1).bit_length())
    return _NestedScramble(unscrambled(dimension), dimension, rng, digits)


def _linearly_scrambled(dimension: int, rng: np.random.Generator) -> Span:
    """Each coordinate's digits times a random lower triangular matrix with a unit diagonal."""
    plain = directions(dimension)
    scrambled = np.zeros_like(plain)
    for digit, column in enumerate(random_words(rng, INDEX_BITS, dimension)):
        scrambled ^= (plain >> (63 - digit) & 1) * ((column | 1 << 63) >> digit)
    return Span(scrambled, np.bitwise_xor)


class _NestedScramble:
    """Owen's scramble: each digit is flipped by a coin that the digits before it choose.

    The coins are a table of masks, one for each value of a coordinate's leading `digits`. Points
    that agree on those share a digital shift of the rest. Either way every point is uniform, and
    a net stays a net.

    A linear scramble alone is cheaper and has the same variance, but its error on a smooth
    integrand is mostly tiny and now and then large. That kurtosis, in the hundreds, would void
    the guarantee of `replicated`, and the quasi-standard error misses the large errors.
    """

    def __init__(self, span: Span, dimension: int, rng: np.random.Generator, digits: int) -> None:
        self._span = span
        self._digits = digits
        self._masks = random_words(rng, 1 << self._digits, dimension)
        for digit in range(self._digits):
            # Two values that first differ at this digit share the coins up to and including it.
            step = len(self._masks) >> digit
            upper = self._masks[step // 2 :: step]
            upper >>= digit + 1
            upper ^= self._masks[::step]

    def block(self, start: int, size: int) -> Words:
        block = self._span.block(start, size)
        dimension = block.shape[1]
        columns = np.arange(dimension)
        # Larger temporaries would be fresh pages each time, which cost more than the work.
        rows = max(1, 2**14 // dimension)
        for first in range(0, size, rows):
            part = block[first : first + rows]
            places = (part >> (64 - self._digits)).view(np.int64)
            places *= dimension
            places += columns
            part ^= self._masks.take(places)
        return block
