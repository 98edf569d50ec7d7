"""A guarantee for outputs with known limits, which needs no assumption on the kurtosis."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from distmc.methods import advice
from distmc.methods.anytime import betting
from distmc.methods.anytime.betting import Bets
from distmc.methods.anytime.rule import PILOT_SHARE, AnytimeRule, Bound
from distmc.methods.base import Goal, Rule, Target
from distmc.methods.intervals import Interval, aim, around, before_rounding, tolerance
from distmc.methods.search import NEVER
from distmc.samples.outputs import NUMBER, Layout, Setting, as_setting
from distmc.samples.sums import Moments, Sums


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
    docs/guarantees.md states the rule and proves it.
    """

    low: Setting
    high: Setting

    name: ClassVar[str] = "bounded"
    can_skip: ClassVar[bool] = True
    sequence: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            object.__setattr__(self, name, as_setting(name, getattr(self, name)))
        layouts = [Layout.of(self.low), Layout.of(self.high)]
        if layouts[0].kind == layouts[1].kind == "dict":
            layouts = [Layout("dict", tuple(dict.fromkeys(layouts[0].names + layouts[1].names)))]
        layout = next((layout for layout in layouts if layout != NUMBER), NUMBER)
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


class Side(NamedTuple):
    """The samples as seen from one limit: X = Y − low, or X = high − Y."""

    distance: float
    """m₁, the mean of X."""
    spread: float
    """m₂/m₁² − 1."""

    def gap(self, width: float) -> float:
        """1 − m/m₁, for the m that lies `width` from the mean towards the limit."""
        return width / self.distance if width < self.distance else 1.0


def sides(moments: Moments, limits: Interval) -> list[Side]:
    """The side that gives the lower limit, and the side that gives the upper."""
    std, found = moments.std(0), []
    for limit in limits:
        # Exactly, because the mean may lie closer to a limit than floats there can tell.
        numerator, denominator = limit.as_integer_ratio()
        up, down = max(moments.exponent, 0), max(-moments.exponent, 0)
        offset = abs((moments.s1 * denominator << up) - (moments.n * numerator << down))
        distance = offset / (moments.n * denominator << down)
        distance = math.nextafter(distance, math.inf) if offset else 0.0
        found.append(Side(distance, (std / distance) ** 2 if offset else 0.0))
    return found


def allowed_widths(target: Target, mean: float) -> tuple[float, float]:
    """How far below and above `mean` μ may lie, with `mean` still within its tolerance."""
    towards_zero = aim(target, mean)
    away = max(target.abs_tol, target.rel_tol * abs(mean) / (1 - target.rel_tol))
    return (towards_zero, away) if mean >= 0 else (away, towards_zero)


def gaps(target: Target, moments: Moments, limits: Interval) -> list[tuple[float, float]]:
    """The spread on each side, and the gap that must be rejected there, for forecasts."""
    mean = moments.mean
    return [
        (side.spread, side.gap(before_rounding(width, mean)))
        for side, width in zip(sides(moments, limits), allowed_widths(target, mean), strict=True)
    ]


class Wager(Bound):
    """The early or the tuned bound: bets for the lower and the upper limit of each output."""

    def __init__(
        self,
        n_pilot: int,
        pilot: Sums,
        limits: Mapping[int, Interval],
        bets: Mapping[int, Sequence[Bets]],
    ) -> None:
        super().__init__(n_pilot, pilot)
        self._limits = limits
        self._bets = bets

    def interval(self, output: int, total: Sums) -> Interval:
        fresh, limits = self.fresh(output, total), self._limits[output]
        below, above = (
            side.distance and side.distance * bets.least_gap(fresh.n, side.spread)
            for side, bets in zip(sides(fresh, limits), self._bets[output], strict=True)
        )
        low, high = around(fresh, below, above)
        return max(low, limits[0]), min(high, limits[1])

    def may_meet(self, target: Target, total: Sums) -> bool:
        fresh = self.fresh(target.output, total)
        return all(
            bets.rejects(fresh.n, side.spread, side.gap(width))
            for bets, side, width in zip(
                self._bets[target.output],
                sides(fresh, self._limits[target.output]),
                allowed_widths(target, fresh.mean),
                strict=True,
            )
        )

    def needed(self, target: Target, total: Sums) -> int:
        output = target.output
        both = gaps(target, self.typical(output, total), self._limits[output])
        each = (bets.needed(*side) for bets, side in zip(self._bets[output], both, strict=True))
        return self.pilot.n + max(each)


class BoundedRule(AnytimeRule):
    """The early bound on all samples and, after the pilot, the tuned bound on the rest."""

    def __init__(self, limits: Mapping[int, Interval], goal: Goal) -> None:
        super().__init__(goal)
        self._limits = limits
        alpha = goal.alpha / len(goal.targets)  # Bonferroni's inequality.
        self._tuned_level = 0.98 * alpha / 2  # Half for each side.
        self._cost = 2 * math.log(4 / alpha)
        self._piloting = not self.open_ended
        early = Bets.untuned((alpha if self.open_ended else alpha / 50) / 2)
        self.bounds.append(Wager(0, Sums(), limits, dict.fromkeys(limits, (early, early))))
        (low, high), *others = set(limits.values())
        where = "within their limits" if others else f"in [{low:.15g}, {high:.15g}]"
        self.assumption = f"samples lie {where}"
        if self.has_tolerance:
            self.earliest = max(map(self._fewest, goal.targets))

    def _fewest(self, target: Target) -> int:
        """The samples that even constant ones need, as one limit is half the range away."""
        low, high = self._limits[target.output]
        gap = 2 * tolerance(target, max(-low, high)) / (high - low)
        return self._size(betting.best_growth(0.0, gap), 0.0)

    def _size(self, growth: float, regret: float) -> int:
        size = (regret - math.log(self._tuned_level)) / growth if growth > 0 else NEVER
        return max(1, int(min(size, NEVER)))

    def advance(self) -> int:
        if self._piloting and self.total.n >= 2 and self.index < self.goal.budget:
            n = self.total.n
            if PILOT_SHARE * self.index >= self.goal.budget or all(
                n >= self._pilot_size(target, self.total) for target in self.goal.targets
            ):
                self._piloting = False
                bets = {target.output: self._tune(target) for target in self.goal.targets}
                self.bounds.append(Wager(self.index, self.total, self._limits, bets))
        if self._piloting or self.has_tolerance:
            return self.look_from(self.index + 1)
        return self.goal.budget

    def _scaled(self, target: Target, total: Sums) -> tuple[float, float]:
        """s₀ and ε, for Y scaled to [0, 1]."""
        moments, (low, high) = total[target.output], self._limits[target.output]
        return moments.std() / (high - low), min(aim(target, moments.mean) / (high - low), 1.0)

    def _pilot_size(self, target: Target, total: Sums) -> float:
        """The n₀ ≥ 32 at which 32·n₀ = 2 ln(4/α)(s₀² + ε)/ε²."""
        std, width = self._scaled(target, total)
        if not width:
            return math.inf
        return max(32, self._cost * (std / width * std + 1) / width / PILOT_SHARE)

    def _tune(self, target: Target) -> list[Bets]:
        std, width = self._scaled(target, self.total)
        if PILOT_SHARE * self.index >= self.goal.budget:
            # Aim no finer than the budget allows: the root of N·ε² = 2 ln(4/α)(s₀² + ε).
            unit = self._cost / self.remaining()
            width = max(width, unit / 2 + math.sqrt(unit * unit / 4 + unit * std * std))
        low, high = limits = self._limits[target.output]
        means = (side.distance / (high - low) for side in sides(self.total[target.output], limits))
        # b₀ = ε·max(m₀, ε)/(s₀² + ε²)
        centres = (max(mean, width) / (std / width * std + width) for mean in means)
        return [Bets.tuned(centre, self._tuned_level) for centre in centres]

    def tuned(self) -> bool:
        return not self._piloting

    def hardest(self, targets: Sequence[Target], total: Sums) -> Target:
        return min(targets, key=lambda target: self._growth(target, total))

    def planned(self, target: Target, total: Sums) -> int:
        pilot = int(min(self._pilot_size(target, total), NEVER))
        # The mixture trails the best bet by about this much log wealth.
        return pilot + self._size(self._growth(target, total), 0.35)

    def _growth(self, target: Target, total: Sums) -> float:
        both = gaps(target, total[target.output], self._limits[target.output])
        return min(betting.best_growth(*side) for side in both)

    def mean_error(self, output: int, total: Sums) -> float:
        low, high = self._limits[output]
        return max(super().mean_error(output, total), (high - low) / total.n)

    def check_zero(self) -> None:
        total, quarter = self.total, self.goal.budget // 4
        outputs = []
        if total.n >= min(1000, quarter):
            # One event shows that a mean of one sign is not zero.
            signed = {o for o, (low, high) in self._limits.items() if low < 0 < high}
            outputs += [o for o in advice.maybe_zero(self.goal, total) if o in signed]
        if total.n >= min(10_000, quarter):
            outputs += [output for output in self._limits if not total[output].s2]
        self.advice.near_zero(outputs, total.n)
