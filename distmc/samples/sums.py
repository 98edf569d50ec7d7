"""Exact power sums of samples, so that merging is associative and rounding happens once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmc.samples import columns, limbs

Floats = NDArray[np.float64]

FEW = 48
"""Up to this many values, `fast` sums are exact too."""
MAX_DEFERRED_VALUES = 1 << 20
MAX_DEFERRED_BLOCKS = 512
_FEW_IN_A_TABLE = 256  # Up to here, Python's integers are quicker than numpy's call overhead.
_SINGLY = 4  # So many outputs are summed one by one, as they are asked for, before all are.
_new = tuple.__new__  # A named tuple's own constructor takes three times as long.


class Moments(NamedTuple):
    """The power sums of `n` values of one output: Σ yᵖ = sp · 2^(p·exponent)."""

    n: int = 0
    exponent: int = 0
    s1: int = 0
    s2: int = 0
    s3: int = 0
    s4: int = 0

    @classmethod
    def exact(cls, values: Iterable[float]) -> Moments:
        """All four sums exactly, for finite values."""
        ratios = [value.as_integer_ratio() for value in values]
        bits = max((denominator for _, denominator in ratios), default=1).bit_length()
        s1 = s2 = s3 = s4 = 0
        for numerator, denominator in ratios:
            y = numerator << (bits - denominator.bit_length())
            square = y * y
            s1 += y
            s2 += square
            s3 += square * y
            s4 += square * square
        return _reduced(len(ratios), 1 - bits, s1, s2, s3, s4)

    @classmethod
    def fast(cls, values: Floats) -> Moments:
        """The first two sums exactly, and the diagnostic two to about double precision.

        The rounding depends on the array alone, but not in a way that survives splitting it.
        """
        if len(values) <= FEW:
            return cls.exact(values.tolist())
        total = cls()
        for part in limbs.power_sums(values):
            total = total.merged(cls(*part))
        return total

    def merged(self, other: Moments, sign: int = 1) -> Moments:
        """The sums of both sets of values or, with `sign` = -1, of these without the others."""
        n, exponent, s1, s2, s3, s4 = self
        m, theirs, t1, t2, t3, t4 = other
        if (up := exponent - theirs) > 0:
            exponent, s1, s2, s3, s4 = theirs, s1 << up, s2 << 2 * up, s3 << 3 * up, s4 << 4 * up
        elif up:
            t1, t2, t3, t4 = t1 << -up, t2 << -2 * up, t3 << -3 * up, t4 << -4 * up
        if sign < 0:
            return _reduced(n - m, exponent, s1 - t1, s2 - t2, s3 - t3, s4 - t4)
        return _reduced(n + m, exponent, s1 + t1, s2 + t2, s3 + t3, s4 + t4)

    @property
    def total(self) -> Fraction:
        """Σ y."""
        return self.s1 * Fraction(2) ** self.exponent

    @property
    def total_squares(self) -> Fraction:
        """Σ y²."""
        return self.s2 * Fraction(4) ** self.exponent

    @property
    def mean(self) -> float:
        """The correctly rounded mean; NaN if there are no values."""
        if not self.n:
            return math.nan
        if self.exponent >= 0:
            return (self.s1 << self.exponent) / self.n
        return self.s1 / (self.n << -self.exponent)

    @property
    def constant(self) -> bool:
        """Whether no two values differ."""
        return self._deviations == 0

    def std(self, ddof: int = 1) -> float:
        """√(SS / (n − ddof)); NaN if n ≤ ddof.

        It is right even where the variance would overflow or underflow a float, and it is zero
        only for constant values.
        """
        if self.n <= ddof:
            return math.nan
        numerator, denominator = self._deviations, self.n * (self.n - ddof)
        if not numerator:
            return 0.0
        shift = max(0, (numerator.bit_length() - denominator.bit_length()) // 2)
        root = math.sqrt(numerator / (denominator << 2 * shift))
        try:
            return max(math.ldexp(root, self.exponent + shift), math.ulp(0.0))
        except OverflowError:
            return math.inf

    @property
    def kurtosis(self) -> float:
        """The fourth central moment over the squared variance; NaN for constant values."""
        n, _, s1, s2, s3, s4 = self
        square = s1 * s1
        if not (deviations := n * s2 - square):
            return math.nan
        fourth = n * n * (n * s4 - 4 * s3 * s1) + 3 * square * (2 * n * s2 - square)
        return fourth / (deviations * deviations)

    @property
    def _deviations(self) -> int:
        """n · SS, in units of 4^exponent."""
        return self.n * self.s2 - self.s1 * self.s1


def _reduced(n: int, exponent: int, s1: int, s2: int, s3: int, s4: int) -> Moments:
    """Use the largest exponent that is exact, so that equal sums compare equal."""
    if s1 & 1 or s2 & 3 or s4 & 15:
        return _new(Moments, (n, exponent, s1, s2, s3, s4))
    # Nearly always it is s4 that has the fewest zeros to spare.
    shift = _zeros(s4) // 4 if s4 else 0
    if not s4 or s1 & ~(-1 << shift) or s2 & ~(-1 << 2 * shift) or s3 & ~(-1 << 3 * shift):
        # A difference of rounded sums can leave s3 or s4 where s2 is zero, and they must be kept.
        if not (spare := [_zeros(s) // p for p, s in enumerate((s1, s2, s3, s4), 1) if s]):
            return Moments(n)
        shift = min(spare)
    sums = n, exponent + shift, s1 >> shift, s2 >> 2 * shift, s3 >> 3 * shift, s4 >> 4 * shift
    return _new(Moments, sums)


def _zeros(number: int) -> int:
    """How many zero bits it ends in."""
    return (number & -number).bit_length() - 1


def _exact(values: Floats) -> tuple[Moments, ...]:
    if values.size <= _FEW_IN_A_TABLE:
        return tuple(map(Moments.exact, values.T.tolist()))
    if len(values) > columns.MAX_ROWS:
        half = len(values) // 2
        return tuple(map(Moments.merged, _exact(values[:half]), _exact(values[half:])))
    found = dict(columns.power_sums(values))
    return tuple(
        _reduced(*found[output]) if output in found else Moments.exact(values[:, output].tolist())
        for output in range(values.shape[1])
    )


class Sums:
    """The `Moments` of each output over one set of samples. `Sums()` is the empty set.

    It may hold rows that it has not summed yet. A rule mostly examines the one output that is
    furthest from its tolerance, and so pays for that one alone.
    """

    __slots__ = ("_rows", "_settled", "_single", "n")

    def __init__(self, outputs: Iterable[Moments] = ()) -> None:
        self._settled = tuple(outputs)
        self._rows: tuple[Floats, ...] = ()
        self._single: dict[int, Moments] = {}
        self.n: int = self._settled[0].n if self._settled else 0
        """The number of samples. Skipped ones do not count."""

    @classmethod
    def exact(cls, values: Floats) -> Sums:
        """`Moments.exact` of each column of an array with a row for each sample."""
        return cls(_exact(values))

    @classmethod
    def deferred(cls, values: Floats) -> Sums:
        """`exact`, worked out when it is needed. The array must not change until then."""
        sums = cls()
        sums._rows, sums.n = (values,), len(values)
        return sums

    @classmethod
    def fast(cls, values: Floats) -> Sums:
        """`Moments.fast` of each column of an array with a row for each sample."""
        return cls.exact(values) if len(values) <= FEW else cls(map(Moments.fast, values.T))

    @property
    def outputs(self) -> tuple[Moments, ...]:
        self._settle()
        return self._settled

    def __getitem__(self, output: int) -> Moments:
        if self._rows:
            if output in self._single:
                return self._single[output]
            if len(self._single) < _SINGLY < self._rows[0].shape[1]:
                (new,) = _exact(np.concatenate([rows[:, output] for rows in self._rows])[:, None])
                self._single[output] = self._settled[output].merged(new) if self._settled else new
                return self._single[output]
            self._settle()
        return self._settled[output] if self._settled else Moments()

    def __add__(self, other: Sums) -> Sums:
        if not (self.n and other.n):
            return self if self.n else other
        total = Sums(_added(self._settled, other._settled))
        total._rows, total.n = self._rows + other._rows, self.n + other.n
        if total._rows:
            waiting = total.n - (total._settled[0].n if total._settled else 0)
            size = waiting * total._rows[0].shape[1]
            if size > MAX_DEFERRED_VALUES or len(total._rows) > MAX_DEFERRED_BLOCKS:
                total._settle()
        return total

    def __sub__(self, subset: Sums) -> Sums:
        if not subset.n:
            return self
        return Sums(a.merged(b, -1) for a, b in zip(self.outputs, subset.outputs, strict=True))

    def _settle(self) -> None:
        if self._rows:
            self._settled = _added(self._settled, _exact(np.concatenate(self._rows)))
            self._rows = ()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sums):
            return NotImplemented
        return self.n == other.n == 0 or self.outputs == other.outputs

    def __repr__(self) -> str:
        return f"Sums({list(self.outputs)})"


def _added(first: tuple[Moments, ...], second: tuple[Moments, ...]) -> tuple[Moments, ...]:
    if not (first and second):
        return first or second
    return tuple(itertools.starmap(Moments.merged, zip(first, second, strict=True)))
