"""The length of the low-discrepancy sequences, on which methods and simulators must agree."""

from __future__ import annotations

from distmc.checks import whole_number

INDEX_BITS = 32
MAX_POINTS = 1 << INDEX_BITS


def point_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` as the size of a point set: a power of two that the sequences can supply."""
    count = whole_number(name, value, least)
    if count > MAX_POINTS:
        raise ValueError(
            f"{name} must be at most {MAX_POINTS:,}, the length of the sequence, not {count:,}"
        )
    if count & (count - 1):
        below = 1 << (count.bit_length() - 1)
        raise ValueError(
            f"{name} must be a power of two, such as {below} or {2 * below}, not {count}"
        )
    return count
