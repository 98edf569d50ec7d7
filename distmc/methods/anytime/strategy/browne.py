"""Browne's rule for reaching a goal by a deadline, tempered for blocks and for a second chance.

A fixed bet often overshoots the goal, which wastes wealth. With the share w of the goal in hand and
R samples to go, the best chance of reaching it comes from staking φ(Φ⁻¹(w))/(w·σ√R), if samples are
Gaussian and the bet can change continuously. So the stake rises when a candidate is behind, and
falls as it nears the goal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distmc.methods.anytime.blocks import Floats


class Timing(NamedTuple):
    """The samples so far, in the next block, and at the deadline."""

    n: int
    block: int
    deadline: float
    final: bool
    """The budget sets the deadline, so no sample will follow it."""


class Temper(NamedTuple):
    """A stake is named by the gap, between the mean and a candidate, for which it is the best."""

    grace: float
    """The share by which the deadline is put off."""
    margin: float
    """The log wealth by which to pass the goal."""
    least: float
    """This stake and the next three are over the tolerance."""
    most: float
    most_late: float
    """After the deadline. Twice the tolerance would have no growth, and stall the run."""
    most_final: float

    def stakes(
        self, timing: Timing, tolerance: Floats | float, std: Floats | float, goal: float
    ) -> Callable[[Floats], Floats]:
        """The stake as a function of the log wealth."""
        left = max(timing.deadline - timing.n, 0)
        if timing.final:
            most = self.most_final
        else:
            most, left = self.most if left else self.most_late, left + self.grace * timing.deadline
        pace, goal = std / math.sqrt(max(left, timing.block)), goal + self.margin
        low, high = self.least * tolerance, most * tolerance

        def stakes(log_wealth: Floats) -> Floats:
            lacking = np.fmax(goal - log_wealth, 0.0)  # −ln w
            leverage = lacking / np.sqrt(0.16 + 0.62 * lacking)  # About φ(Φ⁻¹(w))/w.
            return np.fmin(np.fmax(pace * leverage, low), high)

        return stakes
