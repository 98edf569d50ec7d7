"""The default method: a guarantee for bounded kurtosis that holds at every sample size at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from distmc.methods import advice
from distmc.methods.anytime import mean_bound
from distmc.methods.anytime.rule import PILOT_SHARE, AnytimeRule
from distmc.methods.anytime.sequential_bounds import Design, Finish, Mixture, precisions
from distmc.methods.base import Goal, Rule, Target
from distmc.methods.intervals import aim
from distmc.methods.search import NEVER, least
from distmc.samples.sums import Sums


@dataclass(frozen=True)
class Sequential:
    """Sample until a proved interval meets the tolerance, assuming only a bound on the kurtosis.

    The interval is also valid when a budget, the clock or Ctrl-C ends the run.

    Parameters
    ----------
    kurtosis_max
        The bound on E(Y − μ)⁴/σ⁴, which is 3 for a Gaussian and 9 for an exponential. Nothing is
        proved before about 9 × `kurtosis_max` samples; long runs depend on it only mildly.

    Notes
    -----
    docs/guarantees.md states the rule and proves it.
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
    """The early bound from n₁ on and then, after the pilot, the tuned bound or the finish."""

    def __init__(self, kurtosis: float, goal: Goal) -> None:
        super().__init__(goal)
        self.kurtosis_max = kurtosis
        self.assumption = advice.kurtosis_assumption(kurtosis)
        self._alpha = goal.alpha / len(goal.targets)  # Bonferroni's inequality.
        self._design = Design(kurtosis, self._alpha)
        self._provable = self._design.variance.first_finite()
        self._piloting = not self.open_ended
        self._finish: Finish | None = None
        self._constant: tuple[list[int], int] | None = None
        self._stop = self.look_from(self._design.least_pilot)
        if 2 * self._stop > goal.budget:
            # One large batch would leave the mean few samples or none, so cut it.
            pilot = max(self._design.least_pilot, math.ceil(goal.budget / (PILOT_SHARE + 1)))
            self._stop = min(self._stop, pilot)
        self.earliest = max(self._provable, self._stop + 1)
        self.advice.check_kurtosis(kurtosis, "raise kurtosis_max unless that is known to hold")
        if goal.budget < self.earliest:
            self.advice.give("budget", self._too_small())

    def advance(self) -> int:
        n = self.total.n
        if self._constant is None and n >= self._provable:
            self._constant = advice.constant_outputs(self.goal, self.total), n
        if not self.bounds and n >= self._design.least_pilot:
            varied = not advice.constant_outputs(self.goal, self.total)
            if varied or n >= self._provable:
                self._start_early()
        if self.bounds and self._piloting and self.index < self.goal.budget:
            self._try_to_end_pilot()
        if self._finish and self._finish.closed_at is None:
            # Whether it closes here depends on counts alone, never on the values since the pilot.
            if n >= self._finish.end or self.index >= self.goal.budget:
                self._finish.close(self.total)
            else:
                # The early bound almost never wins from here, so it gets few looks.
                return self.look_from(self.index + min(self._finish.end - n, self.index))
        if self.bounds and not self._piloting and n >= self._provable and not self.has_tolerance:
            return self.goal.budget
        return self.look_from(self.index + 1)

    def _start_early(self) -> None:
        design, level, multiple = self._design, self._design.early_level, self.total.n
        if self.open_ended:
            # No other mean bound will come. The larger ρ suits the sizes at which F is finite.
            level, multiple = level + design.mean_level, 4 * multiple
        rho = self._rho(multiple)
        self.bounds.append(Mixture(design, self.index, self.total, rho, level, 0.0))

    def _try_to_end_pilot(self) -> None:
        design, n_pilot, remaining = self._design, self.total.n, self.remaining()
        tuned = sure = 0.0
        if self.has_tolerance:
            each = [self._precisions(target, self.total) for target in self.goal.targets]
            tuned, sure = map(min, zip(*each, strict=True))
        if PILOT_SHARE * n_pilot < remaining and not design.pilot_suffices(n_pilot, tuned, sure):
            return
        self._piloting = False
        size = min(design.tuned_size(n_pilot, tuned), remaining)
        finish_size = design.finish_size(n_pilot, sure)
        if finish_size < size:
            self._start_finish(finish_size)
        elif size == remaining and (
            design.finish_width(n_pilot, size) < design.tuned_width(n_pilot, size)
        ):
            self._start_finish(NEVER)  # The budget will end the run, and this buys more.
        elif (factor := design.variance.factor(n_pilot + size)) < math.inf:
            level, shift = design.mean_level, mean_bound.TUNED_SHIFT
            # ρ is fixed here for good: the mixture must not depend on the samples that it judges.
            rho = self._rho(mean_bound.tuned_rho(mean_bound.planned_spread(size, factor), level))
            self.bounds.append(Mixture(design, self.index, self.total, rho, level, shift))

    def _start_finish(self, size: int) -> None:
        self._finish = Finish(self._design, self.index, self.total, size)
        self.bounds.append(self._finish)

    def _rho(self, multiple: float) -> dict[int, tuple[float, float]]:
        """ρ = `multiple`·s² for each output; ε², or else 1, for one that has not varied."""
        rho = {}
        for target in self.goal.targets:
            moments = self.total[target.output]
            std = moments.std()
            rho[target.output] = (std, multiple) if std else (aim(target, moments.mean) or 1.0, 1.0)
        return rho

    def _precisions(self, target: Target, total: Sums) -> tuple[float, float]:
        moments = total[target.output]
        return precisions(target, moments.n, moments.mean, moments.std())

    def horizon(self) -> int:
        if self._finish and self._finish.closed_at is None:
            return self.look_from(self.index + self._finish.end - self.total.n)
        return super().horizon()

    def tuned(self) -> bool:
        return not self._piloting

    def hardest(self, targets: Sequence[Target], total: Sums) -> Target:
        return min(targets, key=lambda target: self._precisions(target, total)[0])

    def planned(self, target: Target, total: Sums) -> int:
        moments = total[target.output]
        return self._design.total_size(target, moments.mean, moments.std())

    def check_zero(self) -> None:
        if self.total.n >= min(1000, self.goal.budget // 4):
            self.advice.near_zero(advice.maybe_zero(self.goal, self.total), self.total.n)

    def doubts(self, total: Sums) -> tuple[str, ...]:
        outputs, n = self._constant or ([], total.n)
        if self._constant is None and n >= self._provable:
            outputs = advice.constant_outputs(self.goal, total)
        constant = advice.constant_doubt(self.goal, outputs, n, total)
        return constant + advice.kurtosis_doubt(self.goal, total, self._design.kurtosis)

    def _too_small(self) -> str:
        budget = self.goal.budget

        def too_large(kurtosis: int) -> bool:
            design = Design(kurtosis, self._alpha)
            return budget <= design.least_pilot or design.variance.factor(budget) == math.inf

        fitting = least(too_large) - 1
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
