"""The exact sums of the first four powers of each column of a table, for many columns at once.

Each value is written as a few signed digits of 20 bits, on a grid set by its column, and so is its
square. A sum of up to 2¹² products of two digits is below 2⁵³, so floats hold it exactly in any
order of addition, and one matrix product gives all that the sums need.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from distmc.samples.limbs import Floats, PowerSums

MAX_ROWS = 4096
_BITS = 20
_BASE = float(1 << _BITS)
_MAX_DIGITS = 8
_BLOCK = 16384  # Values whose digits stay in the processor's cache.


def power_sums(values: Floats) -> Iterator[tuple[int, PowerSums]]:
    """Yield column numbers with their sums, for 1 to `MAX_ROWS` rows of finite values.

    A column is left out if its values differ too much in size to share a grid.
    """
    sizes = np.abs(values)
    largest = sizes.max(axis=0)
    tops = np.frexp(largest)[1]
    bottoms = np.frexp(np.where(sizes, sizes, largest).min(axis=0))[1] - 53
    # Four digits hold most columns, and one group is quicker than several.
    lengths = np.maximum(4, -((bottoms - tops) // _BITS))
    for length in sorted(set(lengths[lengths <= _MAX_DIGITS].tolist())):
        chosen = np.flatnonzero(lengths == length)
        step = max(1, _BLOCK // len(values))
        blocks = (chosen[start : start + step] for start in range(0, len(chosen), step))
        parts = [_digit_sums(values.T[block], tops[block], length) for block in blocks]
        totals, products = (np.concatenate(each) for each in zip(*parts, strict=True))
        sums = (
            _joined(totals[:, :length]),
            _joined(totals[:, length:]),
            _joined(_by_place(products[:, :length])),
            _joined(_by_place(products[:, length:])),
        )
        exponents = (tops[chosen] - _BITS * length).tolist()
        for column, exponent, s1, s2, s3, s4 in zip(chosen.tolist(), exponents, *sums, strict=True):
            yield column, (len(values), exponent, s1, s2, s3, s4)


def _digit_sums(
    columns: Floats, tops: NDArray[np.intc], length: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each column, the sums of its digits, and of their products with its square's.

    The digits are the value's `length` and then its square's `2 * length`, each lowest first.
    """
    work = np.zeros((3 * length, *columns.shape))
    digits, square = work[:length], work[length:]
    rest = np.ldexp(columns, _BITS - tops[:, None])
    for digit in digits[::-1]:
        np.rint(rest, out=digit)
        rest -= digit
        rest *= _BASE
    for place, digit in enumerate(digits):
        square[place : place + length] += digit * digits
    for place in range(2 * length - 1):
        carry = np.rint(square[place] * (1 / _BASE))
        square[place + 1] += carry
        square[place] -= carry * _BASE
    products = work.transpose(1, 0, 2) @ square.transpose(1, 2, 0)
    return work.sum(axis=2).T.astype(np.int64), products.astype(np.int64)


def _by_place(products: NDArray[np.int64]) -> NDArray[np.int64]:
    """Add up the products of digits i and j that have the same place, i + j."""
    count, first, second = products.shape
    places = np.zeros((count, first + second - 1), np.int64)
    for place in range(first):
        places[:, place : place + second] += products[:, place]
    return places


def _joined(places: NDArray[np.int64]) -> list[int]:
    """The integer that each row of places makes, by way of its bytes in two's complement."""
    count, length = places.shape
    digits = np.zeros((length + 3 + (length + 3) % 2, count), "<i8")  # With room for the carries.
    digits[:length] = places.T
    for place in range(len(digits) - 1):
        digits[place + 1] += digits[place] >> _BITS
    digits &= (1 << _BITS) - 1
    pairs = np.ascontiguousarray((digits[::2] | digits[1::2] << _BITS).T, "<i8")
    octets = pairs.view(np.uint8).reshape(count, -1, 8)[..., : 2 * _BITS // 8].reshape(count, -1)
    numbers = np.ascontiguousarray(octets).view(f"V{octets.shape[1]}").ravel().tolist()
    return [int.from_bytes(number, "little", signed=True) for number in numbers]
