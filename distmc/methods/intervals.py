"""Intervals and tolerances in floating point, where rounding must never favour the claim."""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import TypeAlias

from distmc.methods.base import Target
from distmc.samples.sums import Moments

Interval: TypeAlias = tuple[float, float]

UNBOUNDED: Interval = (-math.inf, math.inf)
_LARGEST = Fraction(sys.float_info.max)


def around(moments: Moments, below: float, above: float) -> Interval:
    """[ȳ − below, ȳ + above] about the exact mean, rounded outwards."""
    mean = moments.total / moments.n
    return 0.0 - _rounded_up(-mean, below), _rounded_up(mean, above)


def _rounded_up(mean: Fraction, distance: float) -> float:
    if not distance < math.inf or (exact := mean + Fraction(distance)) > _LARGEST:
        return math.inf
    nearest = float(exact)
    return nearest if nearest >= exact else math.nextafter(nearest, math.inf)


def tolerance(target: Target, mean: float) -> float:
    """The error that is allowed if μ = `mean`."""
    return max(target.abs_tol, target.rel_tol * abs(mean))


def meets(target: Target, estimate: float, interval: Interval) -> bool:
    """Whether `estimate` is within the tolerance of every μ in the interval.

    As rel_tol < 1, the μ that it is within tolerance of form an interval, so the ends decide.
    """
    return all(
        math.isfinite(end) and abs(estimate - end) <= tolerance(target, end) for end in interval
    )


def aim(target: Target, mean: float) -> float:
    """ε: the largest half-width about `mean` that meets the tolerance."""
    return max(target.abs_tol, target.rel_tol * abs(mean) / (1 + target.rel_tol))


def before_rounding(width: float, mean: float) -> float:
    """A half-width about an exact mean near `mean` that is within `width` after rounding.

    It is zero if floats of that size lie too far apart.
    """
    spacing = math.ulp(min(abs(mean) * (1 + 1e-6) + width, sys.float_info.max))
    width = min(width, sys.float_info.max)
    # The ends move outwards to a float, and the mean moves by up to half a spacing.
    return max(0.0, (width - math.fmod(width, spacing) - spacing / 2) * (1 - 1e-12))


def precision(width: float, mean: float, std: float) -> float:
    """ε/σ for a half-width that must hold after rounding. Constant samples need none."""
    return before_rounding(width, mean) / std if std else math.inf
