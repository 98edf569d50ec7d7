"""The three algorithms of Hickernell, Jiang, Liu and Owen, from the end of their first stage.

`level` is α̃, the chance of failure that the first stage leaves: the levels αᵢ of the stages here
have Π(1 − αᵢ) ≥ 1 − α̃. Several outputs share the stages, each of which is as large as any needs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from distmc.methods.base import Target
from distmc.methods.intervals import meets
from distmc.methods.staged.stages import Estimate, Schedule, Step

# The papers leave these factors to the user. Any values in (0, 1) are valid.
REDUCTION = 0.5  # δ for relative error, δ̃ for the general criterion
GREATEST_REDUCTION = 0.1  # δ for the general criterion
CLOSENESS = 0.75  # δ̂


def share(level: float, fraction: float) -> float:
    """1 − (1 − level)^fraction. Over fractions that sum to 1, Π(1 − share) = 1 − level."""
    return -math.expm1(fraction * math.log1p(-level))


def absolute(targets: Sequence[Target], level: float, least: int) -> Schedule:
    """Algorithm 1 of "Guaranteed Conservative Fixed Width Confidence Intervals ..."."""
    yield Step(level, [target.abs_tol for target in targets], least)


def relative(targets: Sequence[Target], level: float, n_first: int) -> Schedule:
    """Theorem 3 of "Monte Carlo Algorithms Where the Integrand Size Is Unknown"."""
    step = Step(share(level, 1 / 2), least=n_first)
    for i in itertools.count(2):
        found = yield step  # a)
        # c) The shrunken mean meets the tolerance just when ε̃ᵢ ≤ ε·|μ̂ᵢ|.
        if all(meets(t, shrunken(e), e.interval) for t, e in zip(targets, found, strict=True)):
            return
        widths = [  # b)
            min(REDUCTION * e.width, t.rel_tol * max(e.width, abs(e.mean) - e.width))
            for t, e in zip(targets, found, strict=True)
        ]
        step = Step(share(level, 2.0**-i), widths, 2 * found[0].n)


def shrunken(estimate: Estimate) -> float:
    """μ̃ = μ̂(1 − ε̃²/μ̂²), whose relative error is the same at both ends of the interval."""
    if estimate.width >= abs(estimate.mean):
        return estimate.mean
    return estimate.mean * (1 - (estimate.width / estimate.mean) ** 2)


def general(targets: Sequence[Target], level: float, n_first: int, least: int) -> Schedule:
    """Theorem 3 of "Automatic Monte Carlo Algorithms Where the Integrand Size Is Unknown"."""
    step = Step(share(level, 1 / 4), least=n_first)
    for i in itertools.count(2):
        found = yield step  # 2a)
        pairs = list(zip(targets, found, strict=True))
        lower = [criterion(t, max(abs(e.mean) - e.width, 0.0)) for t, e in pairs]  # 2b) cε
        upper = [criterion(t, abs(e.mean) + e.width) for t, e in pairs]
        close = [low >= CLOSENESS * high for low, high in zip(lower, upper, strict=True)]
        if all(close):
            break
        widths = [
            e.width if done else _next_width(t, e)
            for (t, e), done in zip(pairs, close, strict=True)
        ]
        step = Step(share(level, 2.0**-i / 2), widths, 2 * found[0].n)  # 2d)
    yield Step(share(level, 1 / 2), lower, least)  # 3)


def criterion(target: Target, size: float) -> float:
    """ε(1 − θ + θ|μ|) at |μ| = `size`, for θ = rel_tol/(abs_tol + rel_tol).

    That is the average of the two tolerances, or the only one.
    """
    if target.abs_tol and target.rel_tol:
        return target.abs_tol / 2 + target.rel_tol * size / 2
    return target.abs_tol or target.rel_tol * size


def _next_width(target: Target, estimate: Estimate) -> float:
    """Step 2c."""
    offset, size = target.abs_tol / target.rel_tol, abs(estimate.mean)  # (1 − θ)/θ and |μ̂|
    if size < (1 - CLOSENESS) * offset / (2 * CLOSENESS):
        wanted = (1 - CLOSENESS) * offset / CLOSENESS - size
    else:
        wanted = (1 - CLOSENESS) / (1 + CLOSENESS) * (offset + size)
    return max(min(wanted, REDUCTION * estimate.width), GREATEST_REDUCTION * estimate.width)
