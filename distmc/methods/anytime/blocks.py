"""The moments of a stretch of samples, in floats, for all guaranteed outputs at once.

Arrays have the axes (side, output, candidate), with a length of 1 where they do not vary. Side 0
describes Y − origin and side 1 its negative, so code that finds a lower limit finds both limits.

Exact sums are centred before they are rounded, so 1e9 + noise keeps its precision. No moment is
kept in a power of the output's unit, so nothing overflows near 1e±300.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from distmc.samples.sums import Moments, Sums

Floats: TypeAlias = NDArray[np.float64]

SIDES = np.array([1.0, -1.0]).reshape(2, 1, 1)
_KEPT_BITS = 128


def by_output(values: Sequence[float] | Floats) -> Floats:
    return np.array(values, float).reshape(1, -1, 1)


class Block(NamedTuple):
    """Consecutive samples. `std` has the divisor n. Constant samples have no shape."""

    n: int
    mean: Floats
    std: Floats
    skewness: Floats
    kurtosis: Floats

    def merged(self, other: Block) -> Block:
        """Both blocks together. For many outputs this is far quicker than exact sums."""
        n = self.n + other.n
        old, new = self.n / n, other.n / n
        shift = other.mean[:1] - self.mean[:1]
        within = np.hypot(math.sqrt(old) * self.std, math.sqrt(new) * other.std)
        std = np.hypot(within, math.sqrt(old * new) * shift)
        unit = np.maximum(std, math.ulp(0.0))
        gap = shift / unit
        first, second = self._powers(unit, -new * gap), other._powers(unit, old * gap)
        skewness, kurtosis = (old * a + new * b for a, b in zip(first, second, strict=True))
        return Block(n, SIDES * (self.mean[:1] + new * shift), std, SIDES * skewness, kurtosis)

    def _powers(self, unit: Floats, d: Floats) -> tuple[Floats, Floats]:
        """The third and fourth moments in `unit`s, about the point that is d below the mean."""
        r = self.std / unit
        second, square = r * r, d * d
        third = second * r * self.skewness[:1]
        fourth = second * second * self.kurtosis + d * (4 * third + d * (6 * second + square))
        return third + d * (3 * second + square), fourth


class Frame:
    """Converts between exact sums, and floats that are measured from each output's origin."""

    def __init__(self, outputs: Sequence[int], origins: Sequence[float]) -> None:
        self._outputs = outputs
        self._ratios = [origin.as_integer_ratio() for origin in origins]
        self.origin: Floats = SIDES * by_output(origins)

    def block(self, total: Sums, before: Sums) -> Block:
        """The samples of `total` that are not in `before`. There must be some."""
        rows = [
            _centred(total[output], before[output], origin)
            for output, origin in zip(self._outputs, self._ratios, strict=True)
        ]
        moments = np.array(rows).T.reshape(4, 1, -1, 1)
        n = total.n - before.n
        return Block(n, SIDES * moments[0], moments[1], SIDES * moments[2], moments[3])

    def means(self, total: Sums) -> Floats:
        """The correctly rounded means, which are the estimates."""
        means: Floats = SIDES * by_output([total[output].mean for output in self._outputs])
        return means

    def absolute(self, limits: Floats) -> Floats:
        """Origin + `limits`, rounded down."""
        rounded = self.origin + limits
        part = rounded - self.origin
        lost = (self.origin - (rounded - part)) + (limits - part)  # Exactly, by Knuth's TwoSum.
        return np.where(lost >= 0, rounded, np.nextafter(rounded, -math.inf))


def _centred(total: Moments, before: Moments, origin: tuple[int, int]) -> tuple[float, ...]:
    """The mean less the fraction `origin`, and the deviation, skewness and kurtosis."""
    (n, exponent, s1, s2, s3, s4), (numerator, denominator) = total, origin
    if exponent == before.exponent:  # As is usual, and then far quicker.
        n0, _, t1, t2, t3, t4 = before
        n, s1, s2, s3, s4 = n - n0, s1 - t1, s2 - t2, s3 - t3, s4 - t4
    else:
        n, exponent, s1, s2, s3, s4 = total.merged(before, -1)
    up, down = max(exponent, 0), max(-exponent, 0)
    offset = _quotient((s1 * denominator << up) - (n * numerator << down), n * denominator << down)
    square, n2 = s1 * s1, n * s2
    if not (second := n2 - square):
        return offset, 0.0, 0.0, 0.0
    third = n * n * s3 - s1 * (3 * n2 - 2 * square)
    fourth = n * n * (n * s4 - 4 * s1 * s3) + square * (6 * n2 - 3 * square)
    shift = max(0, second.bit_length() - _KEPT_BITS) // 2
    variance = float(second >> 2 * shift)
    root = math.sqrt(variance)
    try:
        std = max(math.ldexp(root / n, exponent + shift), math.ulp(0.0))
    except OverflowError:  # By rounding alone, as no deviation exceeds the largest value.
        std = sys.float_info.max
    skewness = _quotient(third >> 3 * shift, 1) / variance / root
    return offset, std, skewness, _quotient(fourth >> 4 * shift, 1) / variance / variance


def _quotient(numerator: int, denominator: int) -> float:
    """NaN if it is beyond the floats. Nothing that depends on a NaN is claimed."""
    try:
        return numerator / denominator
    except OverflowError:
        return math.nan
