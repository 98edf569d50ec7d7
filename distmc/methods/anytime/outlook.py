"""Forecasts of a run's length, in successful samples. No guarantee depends on them."""

from __future__ import annotations

import math

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats
from distmc.methods.anytime.moment import Finding, Moment
from distmc.methods.anytime.strategy.gambler import Gambler
from distmc.methods.anytime.tolerances import Tolerances
from distmc.methods.search import NEVER

_LUCKY = 0.92  # Of the deadline. Few runs end before that.
_LUCKIEST = 0.88  # Hardly any end before that.


def latest(gambler: Gambler, seen: Block, widths: Floats, batch: int | None) -> tuple[float, int]:
    """The latest deadline of any output, and that output's place.

    A bet cannot change within a `batch`. With few of them to a run, hedging gains less.
    """
    deadlines = gambler.deadlines(seen, widths)
    if batch and gambler.hedges and (share := (batch - 8) / deadlines.max() - 0.012) > 0:
        deadlines = gambler.deadlines(seen, widths / math.sqrt(1 - 0.55 * math.expm1(-14 * share)))
    place = int(deadlines.argmax())
    deadline = float(deadlines.flat[place])
    return deadline if deadline < NEVER else math.inf, place % deadlines.shape[1]


def gaussian(gambler: Gambler, std: Floats, widths: Floats, batch: int | None) -> float:
    """The deadline for Gaussian outputs whose means are at their origins."""
    deadline, zeros = math.inf, np.zeros_like(widths)
    for _ in range(2):  # The gambler's caution depends a little on the count.
        seen = Block(math.ceil(min(deadline, NEVER)), zeros, std, zeros, zeros + 3)
        deadline = latest(gambler, seen, widths, batch)[0]
    return deadline


def overdue(now: Moment) -> float:
    """The median length of a run that is still going. The later it is, the longer it has to go."""
    late = now.seen.n - now.deadline
    return now.seen.n + 0.04 * now.deadline + 0.3 * late if late > 0 else 0.0


def is_early(look: Moment, missing: int) -> bool:
    return look.seen.n + missing < _LUCKIEST * look.deadline


def is_wide(look: Moment, finding: Finding, tolerances: Tolerances, missing: int) -> bool:
    """Whether an interval misses the tolerance by more than a few `missing` samples could mend."""
    # Slow samples are often the extreme ones, all on the same side: 2.6σ each, for a Gaussian.
    sway = 1.5 * np.sqrt(np.fmax(look.seen.kurtosis, 3.0)) * look.seen.std
    narrower = finding.limits + missing / look.seen.n * sway
    return not tolerances.met(finding.means, np.minimum(narrower, finding.means))


def cautious(look: Moment, tolerances: Tolerances, mean_errors: Floats) -> float:
    """A count that the run will reach unless its mean or variance moves by over 2 errors."""
    n, deadline = look.seen.n, look.deadline
    near = 1.025 * n  # Two looks: the second keeps the workers busy while the first is examined.
    if n >= _LUCKY * deadline:
        return near
    # Only the samples still to come can move the estimates, so the margin closes at the end.
    errors = 2 * math.sqrt(1 - n / deadline)
    if tolerances.any_relative:
        further = look.means + np.copysign(errors * mean_errors, look.means)
        widths = tolerances.before_rounding(further)
        deadline = latest(look.parts.gambler, look.seen, widths, None)[0]
    kurtosis = float(look.seen.kurtosis.flat[look.hardest])
    margin = errors * math.sqrt((kurtosis - 1) / n) if kurtosis > 1 else 0.0
    # Squared deviations never shrink, so even a lone outlier costs √(n·deadline).
    deadline = max(deadline * (1 - min(margin, 0.999)), math.sqrt(n * deadline))
    return max(_LUCKY * deadline, near)
