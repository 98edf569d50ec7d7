"""Exact sums and sums of squares of a float array, at the speed of a few numpy passes.

Each value is split into two integer limbs of 41 bits, on a grid set by the largest value. The
sum of products of two limbs is then found twice: in wrapping 64-bit integers, which gives its
low bits exactly, and in floats, which gives its high bits. For up to 2¹⁶ values the floats are
off by less than 2⁶¹ in any order of addition, so the two determine the sum.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
PowerSums = tuple[int, int, int, int, int, int]  # The fields of `sums.Moments`.

_CHUNK = 32768  # Small enough that the work arrays stay in the processor's cache.
_LIMB = 41
_ON_GRID = 2 * _LIMB + 1 - 53  # Values within this many binades of the largest fit two limbs.
_SAFE_EXPONENT = 150  # Within 2^±150, no fourth power overflows or loses bits to underflow.
_WORD = 1 << 64

_local = threading.local()


def power_sums(values: Floats) -> Iterator[PowerSums]:
    """Yield the power sums of disjoint parts that make up the finite `values`."""
    for start in range(0, len(values), _CHUNK):
        rest = np.ascontiguousarray(values[start : start + _CHUNK])
        while len(rest):
            least, greatest = float(rest.min()), float(rest.max())
            if least == greatest == 0:
                yield len(rest), 0, 0, 0, 0, 0
                break
            top = math.frexp(max(-least, greatest))[1]
            if abs(top) <= _SAFE_EXPONENT and (sums := _on_grid(rest, top)):
                yield sums
                break
            large = np.abs(rest) >= max(math.ldexp(1.0, top - _ON_GRID), math.ulp(0.0))
            sums = _on_grid(np.ldexp(rest[large], -top), 0)
            assert sums is not None
            yield sums[0], sums[1] + top, *sums[2:]
            rest = rest[~large]


def _on_grid(x: Floats, top: int) -> PowerSums | None:
    """The power sums of values below 2^top, or None if some value needs a third limb."""
    n = len(x)
    if not hasattr(_local, "work"):
        _local.work = np.empty((4, _CHUNK))
    high_bits, high, low_bits, low = _local.work[:, :n]
    high_unit, exponent = top - _LIMB, top - 2 * _LIMB - 1

    # Adding 1.5·2⁵² units rounds to a whole number of units, and leaves that number in the low
    # bits of the float.
    high_magic, low_magic = math.ldexp(1.5, 52 + high_unit), math.ldexp(1.5, 52 + exponent)
    np.add(x, high_magic, out=high_bits)
    np.subtract(high_bits, high_magic, out=high)
    np.subtract(x, high, out=low)
    np.add(low, low_magic, out=low_bits)
    rough_hh, rough_hl, rough_ll = high.dot(high), high.dot(low), low.dot(low)
    if not (np.subtract(low_bits, low_magic, out=high) == low).all():
        return None

    a, b = high_bits.view(np.uint64), low_bits.view(np.uint64)
    a0, b0 = _bits(high_magic), _bits(low_magic)
    sum_a, sum_b = _nearest(int(a.sum()) - n * a0, 0), _nearest(int(b.sum()) - n * b0, 0)
    aa = _nearest(_dot(a, a) - a0 * (2 * sum_a + n * a0), math.ldexp(rough_hh, -2 * high_unit))
    bb = _nearest(_dot(b, b) - b0 * (2 * sum_b + n * b0), math.ldexp(rough_ll, -2 * exponent))
    ab = _nearest(
        _dot(a, b) - a0 * sum_b - b0 * sum_a - n * a0 * b0,
        math.ldexp(rough_hl, -high_unit - exponent),
    )
    shift = high_unit - exponent
    s1 = (sum_a << shift) + sum_b
    s2 = (aa << 2 * shift) + (ab << shift + 1) + bb

    # The third and fourth powers are summed about the mean, where floats keep their precision,
    # and moved to the origin exactly. Unlike BLAS, einsum rounds alike on any number of threads.
    c = int(float(s1 // n))
    deviations = np.subtract(x, math.ldexp(c, exponent), out=low)
    squares = np.multiply(deviations, deviations, out=high)
    m3 = int(math.ldexp(np.einsum("i,i", squares, deviations), -3 * exponent))
    m4 = int(math.ldexp(np.einsum("i,i", squares, squares), -4 * exponent))
    s3 = m3 + 3 * c * s2 - 3 * c**2 * s1 + n * c**3
    s4 = m4 + 4 * c * s3 - 6 * c**2 * s2 + 4 * c**3 * s1 - n * c**4
    return n, exponent, s1, s2, s3, s4


def _bits(value: float) -> int:
    return int(np.float64(value).view(np.uint64))


def _dot(a: NDArray[np.uint64], b: NDArray[np.uint64]) -> int:
    return int(np.einsum("i,i", a, b))


def _nearest(residue: int, rough: float) -> int:
    """The integer nearest to `rough` that equals `residue` modulo 2⁶⁴."""
    guess = int(rough)
    return guess + (residue - guess + _WORD // 2) % _WORD - _WORD // 2
