"""From rejected candidates to a lower limit for μ (Theorem 2).

`start` is a limit that is known already. The search ends at the sample mean, `end`, as no higher
limit is wanted. A NaN rejects nothing.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from distmc.methods.anytime.blocks import Floats

LONGEST_SCAN = 8192
_HALVINGS = 12


def flat_limits(
    rejected: Callable[[Floats], NDArray[np.bool_]], start: Floats, end: Floats
) -> Floats:
    """Under flat bets every rejected candidate is below μ, so any search for a high one will do."""
    limits, step = start, np.maximum(end - start, 0.0)
    for _ in range(_HALVINGS):
        step = step / 2
        limits = np.where(rejected(limits + step), limits + step, limits)
    return limits


def span(start: Floats, end: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """The numbers of the first grid point to scan, which is not above m*, and of the last.

    A scan may end anywhere. One that would be too long is left empty.
    """
    first, last = np.floor(start / spacing), np.floor(end / spacing)
    usable = (last - first < LONGEST_SCAN) & (abs(first) < 2.0**50)
    return np.where(usable, first, np.nan), np.where(usable, last, np.nan)


def grid_limits(
    numbers: Floats, rejected: NDArray[np.bool_], start: Floats, end: Floats, spacing: Floats
) -> Floats:
    """The last of an unbroken run of rejected grid points from `start` up, or else `start`.

    `numbers` are consecutive, and cover the `span`. Only m*, the least grid point at or above μ, is
    known to escape rejection. A point above it may be rejected, so none may be passed over.
    """
    first, last = span(start, end, spacing)
    standing = np.where(~rejected & (numbers >= first), numbers, np.inf)
    last_rejected = np.minimum(standing.min(axis=-1, keepdims=True) - 1, last)
    limits: Floats = np.fmax(start, last_rejected * spacing)
    return limits
