"""What a pilot asks about the rule that will follow it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from typing import TypeAlias

from distmc.methods.base import Goal, Method, Target
from distmc.methods.bounded import Bounded
from distmc.methods.fewer.limits import limits_of
from distmc.methods.forecast import samples_needed
from distmc.methods.intervals import aim
from distmc.methods.search import NEVER, least
from distmc.samples.sums import Sums

Figures: TypeAlias = Mapping[int, tuple[float, float]]
"""The mean and standard deviation of some targets, by output."""

_FREE = 1.05  # A run that is longer than the shortest by no more than this is as good.
_LEAST_RATIO, _GREATEST_RATIO = 2.0**-6, 2.0**24
_BOUNDED_FLOOR = 32


class Pricing:
    """Forecasts of one method's samples for one goal."""

    def __init__(self, method: Method, goal: Goal) -> None:
        self.method, self.goal = method, goal
        self._targets = {target.output: target for target in goal.targets}
        self._curve: dict[int, int] = {}
        blank = method.start(goal).report(0, Sums())
        self.assumption, self.kurtosis_max = blank.assumption, blank.kurtosis_max

    @property
    def clock_decides(self) -> bool:
        """Whether nothing tells how long the run will be."""
        return not self.goal.has_tolerance and self.goal.max_samples is None

    @cached_property
    def floor(self) -> int:
        """The fewest samples with which the rule proves anything, however small their variance."""
        return _BOUNDED_FLOOR if isinstance(self.method, Bounded) else self._at_ratio(0)

    def ratio_at(self, samples: float) -> float:
        """The σ/ε that takes so many samples, or hardly more than the fewest."""
        if isinstance(self.method, Bounded):
            return _LEAST_RATIO
        allowed = max(samples, _FREE * self.floor)
        steps = least(lambda k: self._at_ratio(_LEAST_RATIO * 2 ** min(k / 8, 64)) > allowed)
        return float(_LEAST_RATIO * 2 ** min((steps - 1) / 8, 64))

    def leaves_room(self, pilot: int) -> bool:
        """Whether the budget, less a pilot of this size, is enough for the rule."""
        if self.goal.budget - pilot < self.floor:
            return False
        try:
            self.method.start(dataclasses.replace(self.goal, max_samples=self.goal.budget - pilot))
        except ValueError:
            return False
        return True

    def width(self, output: int, mean: float) -> float:
        """The half-width that is aimed at, which is 0 without a tolerance."""
        return aim(self._targets[output], mean)

    def coarseness(self, output: int, mean: float, std: float) -> float:
        """The tolerance in standard deviations: the least decides the length of a run."""
        width = self.width(output, mean) if self.goal.has_tolerance else 1.0
        return width / std if std else math.inf

    def runs(self, figures: Figures) -> int:
        """The samples that the tolerance needs, budget or no budget. `NEVER` without one."""
        if not self.goal.has_tolerance:
            return NEVER
        hardest = self.hardest(figures)
        if isinstance(self.method, Bounded):
            low, high = limits_of(self.method, self.goal.layout)[hardest]
            mean, std = figures[hardest]
            mean = min(max(mean, low), high)
            std = min(std, math.sqrt(mean - low) * math.sqrt(high - mean))
            return self._forecast(self._targets[hardest], mean, std)
        coarseness = self.coarseness(hardest, *figures[hardest])
        return self._at_ratio(1 / coarseness) if coarseness > 0 else NEVER

    def ratio(self, better: Figures, worse: Figures) -> float:
        """The share of the samples that would do as well, were the figures the better ones."""
        if (runs := self.runs(worse)) < NEVER:
            return self.runs(better) / runs
        hardest = self.hardest(worse)
        return (better[hardest][1] / worse[hardest][1]) ** 2 if worse[hardest][1] else 1.0

    def hardest(self, figures: Figures) -> int:
        return min(figures, key=lambda j: self.coarseness(j, *figures[j]))

    def _at_ratio(self, ratio: float) -> int:
        """The samples at σ/ε = `ratio`, from forecasts at powers of √2."""
        if not ratio < _GREATEST_RATIO:
            return NEVER
        place = 2 * math.log2(max(ratio, _LEAST_RATIO))
        below, along = math.floor(place), place % 1
        target = Target(self.goal.targets[0].output, abs_tol=1)
        for step in {below, below + bool(along)} - self._curve.keys():
            self._curve[step] = self._forecast(target, 0.0, 2 ** (step / 2))
        low, high = self._curve[below], self._curve[below + bool(along)]
        return min(round(low * (high / low) ** along), NEVER)

    def _forecast(self, target: Target, mean: float, std: float) -> int:
        goal, size = self.goal, len(self.goal.layout)
        alpha = goal.alpha / len(goal.targets)
        alone = Goal((target,), alpha, layout=goal.layout)
        return samples_needed(self.method, alone, [mean] * size, [std] * size) or NEVER
