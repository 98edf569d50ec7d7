"""The default method: a guarantee for bounded kurtosis that holds at every sample size at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distmc.methods import advice
from distmc.methods.anytime.blocks import Block, Floats, Frame
from distmc.methods.anytime.design import FINISH_PILOT_SHARE, design
from distmc.methods.anytime.finish import Finish
from distmc.methods.anytime.moment import Early, Finding, Moment
from distmc.methods.anytime.outlook import latest
from distmc.methods.anytime.proved import early_bound
from distmc.methods.anytime.proved.kurtosis_game import KurtosisGame
from distmc.methods.anytime.proved.variance_bound import VarianceBound
from distmc.methods.anytime.rule import PILOT_SHARE, AnytimeRule
from distmc.methods.anytime.strategy.gambler import Gambler
from distmc.methods.base import Goal, Rule
from distmc.methods.search import least
from distmc.samples.sums import Sums

_EARLY_COST = 5
"""The early bound alone needs about this many times the samples of the hedged bound."""


@dataclass(frozen=True)
class Sequential:
    """Sample until a proved interval meets the tolerance, assuming only a bound on the kurtosis.

    The interval is also valid when a budget, the clock or Ctrl-C ends the run.

    Parameters
    ----------
    kurtosis_max
        The bound on E(Y − μ)⁴/σ⁴, which is 3 for a Gaussian and 9 for an exponential. Nothing is
        proved before about 7 × `kurtosis_max` samples; long runs depend on it only mildly.

    Notes
    -----
    docs/proofs.md states the rule and proves it.
    """

    kurtosis_max: float = 50.0

    name: ClassVar[str] = "sequential"
    can_skip: ClassVar[bool] = True
    sequence: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kurtosis_max", advice.checked_kurtosis(self.kurtosis_max))

    def start(self, goal: Goal) -> Rule:
        return SequentialRule(self.kurtosis_max, goal)


class SequentialRule(AnytimeRule):
    """The early bound and, with most of alpha, either the hedged bound or the finish."""

    def __init__(self, kurtosis: float, goal: Goal) -> None:
        super().__init__(goal)
        self.kurtosis_max = kurtosis
        self.assumption = advice.kurtosis_assumption(kurtosis)
        self._design = design(kurtosis, goal.alpha, len(goal.targets))
        self.level = self._design.mean_level / 2
        self.provable = self._design.variance.first_finite
        self._early: tuple[Block, Floats] | None = None  # The samples that it leaves out, and ln ρ.
        self._finish: Finish | None = None
        self._finished: tuple[int, Finding | None] | None = None  # With the count at that look.
        self._constant: tuple[list[int], int] | None = None
        self.earliest = max(self.provable, self._stop + 1)
        self.advice.check_kurtosis(kurtosis, "raise kurtosis_max unless that is known to hold")
        if goal.budget < self.earliest:
            self.advice.give("budget", self._too_small())

    def players(self, frame: Frame) -> tuple[KurtosisGame, Gambler]:
        return KurtosisGame(), self._design.gambler

    def early(self, now: Moment) -> Early | None:
        if self._early is None or now.seen.n < max(self.provable, self._early[0].n + 1):
            return None
        design, seen, (first, log_rho) = self._design, now.seen, self._early
        # In units of the deviation of all samples, σ̂² is just F(n), and nothing overflows.
        unit, factor, n = seen.std, design.variance.factor(seen.n), seen.n - first.n
        mean = seen.mean + first.n / n * (seen.mean - first.mean)  # Of the n later samples.
        width = early_bound.half_width(
            n=n,
            # The squared deviations of two parts add up to no more than those of the whole.
            variance=np.maximum(seen.n - first.n * (first.std / unit) ** 2, 0.0) / n,
            variance_bound=factor,
            log_rho=log_rho - 2 * np.log(unit),
            level=design.early_level + (design.mean_level if self.open_ended else 0.0),
            start_level=design.start_level,
        )
        return Early(mean - width * unit, design.kurtosis**0.25 * math.sqrt(factor) * unit)

    def examine(self, now: Moment) -> None:
        if self._constant is None and now.seen.n >= self.provable:
            self._constant = advice.constant_outputs(self.goal, now.total), now.seen.n
        finish = self._finish if self._finished is None else None
        # Whether it ends here depends on counts alone, never on the values since the pilot.
        if finish and (now.seen.n >= finish.end or now.stop >= self.goal.budget):
            self._finished = now.seen.n, finish.finding(now)
            if self.accept(self._finished[1]):
                return
        super().examine(now)

    def finding(self, now: Moment) -> Finding | None:
        if self._finished is not None and self._finished[0] == now.seen.n and self._finished[1]:
            return self._finished[1]
        return super().finding(now)

    def advance(self, now: Moment) -> int:
        n, trusted, varied = now.seen.n, self._design.gambler.trusted, bool(now.seen.std.all())
        stop = self._next_look(now)
        if self._early is None:
            if (varied and n >= min(32, trusted // 2)) or n >= trusted or stop >= self.goal.budget:
                self._begin_early(now)
            else:
                stop = min(stop, self.look_after(now, min(n, trusted - n)))
        if not varied and n < self.provable:
            stop = min(stop, self.look_after(now, self.provable - n))  # To raise the doubt.
        return stop

    def _begin_early(self, now: Moment) -> None:
        """Fix ρ for good: the mixture must not depend on the samples that it judges."""
        scale = np.maximum(now.seen.std, self.tolerances.widths(now.means)[:1] / 16)
        # With no other bound to come, a larger ρ suits the sizes at which F is finite.
        size = max(now.seen.n, 2 * self._design.kurtosis) * (4 if self.open_ended else 1)
        self._early = now.seen, math.log(size) + 2 * np.log(np.where(scale > 0, scale, 1.0))

    def _next_look(self, now: Moment) -> int:
        n, ledger = now.seen.n, now.parts.ledger
        if self.open_ended:
            return self.goal.budget if self._early is not None else self.look_after(now, n)
        # α_μ goes to the finish or to the bets. To choose after a bet would void the proof.
        if self._finish is None and not ledger.used:
            ledger.place(None)
            if (stop := self._consider_finish(now)) is not None:
                return stop
            if (4 * now.seen.std <= self.tolerances.widths(now.means)).all():
                # The early bound will do. If it does not, so small a deviation was misleading.
                return self.look_after(now, min(n, self.provable - n))
        if self._finish is None:
            return super().advance(now)
        if self._finished is None:
            return self.look_after(now, min(self._finish.end - n, 3 * n))
        return self.look_after(now, n / 64)

    def _consider_finish(self, now: Moment) -> int | None:
        """Begin the finish, or return the next look if a longer pilot may yet favour it."""
        design, n, remaining = self._design, now.seen.n, self.remaining(now)
        deadline = math.inf
        if self.has_tolerance:  # The finish has one try, so it assumes less of |μ|.
            nearer = abs(now.means)
            if self.tolerances.any_relative:
                nearer = np.maximum(nearer - 3 * self.mean_errors(now), 0.0)
            widths = self.tolerances.before_rounding(nearer)
            deadline = latest(design.gambler, now.seen, widths, None)[0]
        if (length := design.with_finish(min(deadline, remaining))) is None:
            return None
        if not self.has_tolerance or FINISH_PILOT_SHARE * n >= length:
            size = math.inf
            if deadline < math.inf:
                kurtosis = float(now.seen.kurtosis.max())
                size = design.finish_size(design.gambler.precision(deadline), n, kurtosis)
            self._finish = Finish(design, now, size)
        elif PILOT_SHARE * n < now.deadline:
            return self.look_after(now, min(n, max(length / FINISH_PILOT_SHARE - n, n / 16)))
        return None

    def without_bets(self, deadline: float) -> float | None:
        return self._design.with_finish(deadline) if deadline < math.inf else None

    def needed(self, now: Moment) -> float:
        if self._finish is not None and self._finish.end < math.inf:
            if self._finished is None or now.seen.n < self._finish.end:
                return self._finish.end
            return _EARLY_COST * now.deadline
        needed = super().needed(now)
        if now.parts.ledger.used and needed <= self.goal.budget:
            return needed
        return self.without_bets(now.deadline) or needed

    def horizon(self) -> int:
        if self._now is not None and self._finish is not None and self._finished is None:
            return self.look_after(self._now, self._finish.end - self._now.seen.n)
        return super().horizon()

    def goes_on(self, missing: int) -> bool:
        return self._finish is None and super().goes_on(missing)  # A finish knows its own end.

    def maybe_zero(self, now: Moment) -> list[int]:
        enough = now.seen.n >= min(1000, self.goal.budget // 4)
        return advice.maybe_zero(self.goal, now.total) if enough else []

    def doubts(self, total: Sums) -> tuple[str, ...]:
        outputs, n = self._constant or ([], total.n)
        if self._constant is None and n >= self.provable:
            outputs = advice.constant_outputs(self.goal, total)
        constant = advice.constant_doubt(self.goal, outputs, n, total)
        return constant + advice.kurtosis_doubt(self.goal, total, self._design.kurtosis)

    def _too_small(self) -> str:
        budget, level = self.goal.budget, self._design.variance_level
        fitting = least(lambda kurtosis: VarianceBound(kurtosis, level).first_finite > budget) - 1
        remedy = (
            f"kurtosis_max={fitting} or less would fit it"
            if fitting >= 3
            else "no kurtosis_max that admits a Gaussian would fit it"
        )
        return (
            f"a budget of {budget:,} samples is too small to prove anything, as "
            f"{self.assumption} needs at least {self.earliest:,}: {remedy}, and "
            "Bounded(low, high) works with any budget"
        )
