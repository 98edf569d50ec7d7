"""A guarantee for outputs with known limits, which needs no assumption on the kurtosis."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distmc.methods import advice
from distmc.methods.anytime.blocks import SIDES, Floats, Frame
from distmc.methods.anytime.moment import Early, Moment
from distmc.methods.anytime.proved.bounded_game import BoundedGame
from distmc.methods.anytime.rule import AnytimeRule
from distmc.methods.anytime.strategy.bounded import BoundedGambler
from distmc.methods.base import Goal, Rule
from distmc.methods.intervals import Interval
from distmc.samples.outputs import NUMBER, Layout, Setting, as_setting

_EARLY_SHARE = 0.02


@dataclass(frozen=True)
class Bounded:
    """Sample until a proved interval meets the tolerance, for outputs between known limits.

    It suits probabilities and rare events. The interval is valid however the run ends, and even
    if no event was seen. It need not be symmetric about the mean.

    Parameters
    ----------
    low, high
        The limits that every sample obeys: each one number, or in the sample's shape. A sample
        outside them is an error. Only an output that is merely reported may have infinite ones.

    Notes
    -----
    docs/proofs.md states the rule and proves it.
    """

    low: Setting
    high: Setting

    name: ClassVar[str] = "bounded"
    can_skip: ClassVar[bool] = True
    sequence: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            object.__setattr__(self, name, as_setting(name, getattr(self, name)))
        layout = Layout.implied([self.low, self.high])
        try:
            limits = self._limits(layout)
        except ValueError as error:
            raise ValueError(f"low is {layout}, but {error}") from None
        for output, (low, high) in enumerate(limits):
            if not low < high:
                where = "" if layout == NUMBER else f" for {layout.label(output)}"
                raise ValueError(f"low must be less than high{where}, not {low:g} and {high:g}")

    def start(self, goal: Goal) -> Rule:
        limits = self._limits(goal.layout)
        for target in goal.targets:
            low, high = limits[target.output]
            if not math.isfinite(high - low):
                raise ValueError(
                    f"Bounded needs a finite range for {goal.layout.label(target.output)}, not "
                    f"{low:g} to {high:g}; give finite limits, or use Sequential"
                )
        return BoundedRule({target.output: limits[target.output] for target in goal.targets}, goal)

    def _limits(self, layout: Layout) -> list[Interval]:
        lows = layout.each("low", self.low, -math.inf)
        return list(zip(lows, layout.each("high", self.high, math.inf), strict=True))


class BoundedRule(AnytimeRule):
    """The early bound and, with most of alpha, the hedged bound."""

    def __init__(self, limits: Mapping[int, Interval], goal: Goal) -> None:
        super().__init__(goal)
        self._limits = limits
        self._floors: Floats = SIDES * np.array([limits[o] for o in self.outputs]).T[..., None]
        side = goal.alpha / len(goal.targets) / 2  # Bonferroni's inequality.
        self.level = (1 - _EARLY_SHARE) * side
        self._early_level = side if self.open_ended else _EARLY_SHARE * side
        (low, high), *others = set(limits.values())
        where = "within their limits" if others else f"in [{low:.15g}, {high:.15g}]"
        self.assumption = f"samples lie {where}"
        if self.has_tolerance:
            # Even constant samples need this many, as one limit is half the range away.
            widest = self.tolerances.widths(-abs(self._floors).max(axis=0, keepdims=True))
            with np.errstate(all="ignore"):
                reach = float((self._ranges() / 2 / widest).max())
            self.earliest = int(min(max(1, -math.log(self.level) * (reach - 1)), goal.budget))

    def players(self, frame: Frame) -> tuple[BoundedGame, BoundedGambler]:
        floor = self._floors - frame.origin
        return BoundedGame(floor), BoundedGambler(floor, self.level, len(self.outputs))

    def early(self, now: Moment) -> Early:
        game = BoundedGame(self._floors - now.parts.frame.origin)
        return Early(game.early_limits(now.seen, self._early_level), np.zeros_like(now.seen.std))

    def clipped(self, limits: Floats) -> Floats:
        return np.fmax(limits, self._floors)

    def mean_errors(self, now: Moment) -> Floats:
        return np.maximum(super().mean_errors(now), self._ranges() / now.seen.n)

    def maybe_zero(self, now: Moment) -> list[int]:
        total, quarter = now.total, self.goal.budget // 4
        outputs = []
        if total.n >= min(1000, quarter):
            # One event shows that a mean of one sign is not zero.
            signed = {o for o, (low, high) in self._limits.items() if low < 0 < high}
            outputs += [o for o in advice.maybe_zero(self.goal, total) if o in signed]
        if total.n >= min(10_000, quarter):
            outputs += [output for output in self._limits if not total[output].s2]
        return outputs

    def _ranges(self) -> Floats:
        return -self._floors[1:] - self._floors[:1]
