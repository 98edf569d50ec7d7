"""Searches along monotone functions. Each returns a point at which the condition holds."""

from __future__ import annotations

from collections.abc import Callable

NEVER = 2**62
"""Stands for a sample size beyond any budget."""


def least(enough: Callable[[int], bool], start: int = 1) -> int:
    """The least n ≥ `start` that is `enough`, which must stay true from there on; or `NEVER`."""
    low, high = start - 1, start
    while not enough(high):
        if high >= NEVER:
            return NEVER
        low, high = high, min(8 * high + 1, NEVER)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def crossing(excess: Callable[[float], float], low: float, high: float) -> float:
    """Nearly the least x in (`low`, `high`] at which the increasing `excess` is not negative.

    It is `high` if there is none. The method is false position, with the Illinois rule to make
    both ends converge, and a bisection now and then in case they do so slowly.
    """
    below, above = excess(low), excess(high)
    if below >= 0 or above < 0:
        return low if below >= 0 else high
    moved = 0
    for step in range(1, 400):
        if high - low <= 1e-13 * high or not above:
            break
        x = high - (high - low) * above / (above - below)
        if not (low < x < high and step % 6):
            x = (low + high) / 2
        if (value := excess(x)) >= 0:
            high, above, below, moved = x, value, below / 2 if moved > 0 else below, 1
        else:
            low, below, above, moved = x, value, above / 2 if moved < 0 else above, -1
    return high
