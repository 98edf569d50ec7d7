"""Signs that the mean which the user has stated for a control is not exact."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal

from distmc.samples.sums import Moments, Sums

_FEWEST, _FEWEST_CONSTANT = 64, 300
_ERRORS = 5.0
_ROUNDING = 1e-9


def refuted(stated: Mapping[int, float], total: Sums) -> list[int]:
    """The outputs whose samples lie too far from their stated means."""
    return [j for j, mean in stated.items() if total.n >= _FEWEST and _too_far(total[j], mean)]


def rounding(mean: float) -> float:
    """Half a unit in the last place, or 0 for a figure that looks exact, like 0.3 or 1.125."""
    _, digits, exponent = Decimal(repr(mean)).normalize().as_tuple()
    return 0.0 if len(digits) < 3 or (64 * mean).is_integer() else 10.0 ** int(exponent) / 2


def _too_far(moments: Moments, stated: float) -> bool:
    gap = abs(moments.mean - stated)
    if gap <= _ROUNDING * abs(stated):
        return False
    if moments.constant:
        return moments.n >= _FEWEST_CONSTANT
    gap /= moments.std()
    # Samples that lack their share of rare values understate the variance as well as the mean, by
    # about skewness × gap. The skewness is at most the root of the kurtosis.
    return gap * moments.n / (1 / gap + math.sqrt(moments.kurtosis)) > _ERRORS**2
