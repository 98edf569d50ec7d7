"""The bets of `Bounded`. The constants were fitted by simulation, for the median and the tail.

Let x be the distance from the mean to the limit of the samples, and v their variance. The best
fixed bet against a candidate d below the mean is b = dx/(v + dx).
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats
from distmc.methods.anytime.proved.ledger import Flat, Hedge
from distmc.methods.anytime.strategy.browne import Temper, Timing
from distmc.methods.anytime.strategy.gambler import Gambler

_TEMPER = Temper(grace=0.016, margin=0.03, least=0.03, most=2.0, most_late=1.9, most_final=3)

_SLIPPAGE = 0.8, 1.8
"""Hedging in blocks needs a z² that is larger by a + b·N^-¼."""
_A, _C = 0.7, 0.32
"""a and c, over ln(1/level)."""
_CAUTION = 0.5
"""The variance is raised by this over √n, as too large a bet costs more than too small a one."""
_UNSEEN = 0.14
"""The bets allow for this many samples at the limit, beyond those that have come."""
_JUMPS = 0.7
"""The weight of such samples in the pace of the hedge."""


class BoundedGambler(Gambler):
    """N samples reach the width √(z²v/N + (ax/N)²) + cx/N.

    That is Gaussian where the variance rules, and about x·ln(1/level)/N where no event is seen.
    """

    trusted = 32

    def __init__(self, floor: Floats, level: float, outputs: int) -> None:
        super().__init__(level, outputs)
        self._floor = floor
        self._quantile = NormalDist().inv_cdf(level)
        self._a, self._c = _A * self.threshold, _C * self.threshold

    def deadlines(self, seen: Block, widths: Floats) -> Floats:
        reach, ratio = self._distance(seen) / widths, (self._deviation(seen) / widths) ** 2
        sizes = np.full_like(reach, math.inf)
        for _ in range(2):  # z depends a little on N.
            half = self._c * reach + self._z_squared(sizes) / 2 * ratio
            sizes = np.maximum(half + np.hypot(half, math.sqrt(self._a**2 - self._c**2) * reach), 1)
        return np.where(widths > 0, sizes, math.inf)

    def widths(self, seen: Block, deadline: float) -> Floats:
        step = self._distance(seen) / deadline
        error = self._deviation(seen) * np.sqrt(self._z_squared(deadline) / deadline)
        return np.hypot(error, self._a * step) + self._c * step

    def typical(self, deadline: float) -> float:
        return 1.05 * deadline

    def flat(self, seen: Block, deadline: float) -> Flat:
        gaps, spread = self._in_distances(seen, deadline)
        return Flat(gaps / (spread + gaps), opening=False)

    def hedge(self, seen: Block, timing: Timing) -> Hedge:
        gaps, spread = self._in_distances(seen, timing.deadline)
        stakes = _TEMPER.stakes(timing, gaps, np.sqrt(spread + _JUMPS * gaps), self.threshold)
        return lambda wealth: 1 / (1 + spread / stakes(wealth.main.gain))

    def _z_squared(self, sizes: Floats | float) -> Floats | float:
        if not self.hedges:
            return 2 * self.threshold
        return self._quantile**2 + _SLIPPAGE[0] + _SLIPPAGE[1] * sizes**-0.25

    def _in_distances(self, seen: Block, deadline: float) -> tuple[Floats, Floats]:
        """d/x, and v/x² with an allowance for a sample at the limit that has not come yet."""
        distance = self._distance(seen)
        gaps = np.where(distance > 0, self.widths(seen, deadline) / distance, 0.0)
        spread = np.where(distance > 0, self._deviation(seen) / distance, 0.0) ** 2
        return gaps, spread + _UNSEEN / seen.n

    def _distance(self, seen: Block) -> Floats:
        return np.maximum(seen.mean - self._floor, 0.0)

    def _deviation(self, seen: Block) -> Floats:
        return seen.std * math.sqrt(1 + _CAUTION / math.sqrt(seen.n))
