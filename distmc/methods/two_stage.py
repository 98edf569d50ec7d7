"""The published method: bound the variance with one sample, then size another for the mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from distmc.checks import real_number, whole_number
from distmc.methods import advice, fixed_size
from distmc.methods.base import Goal, Report, Rule
from distmc.methods.staged import first_stage, schedules
from distmc.methods.staged.stages import Estimate, Schedule, Span, StagedRule
from distmc.samples.sums import Sums


@dataclass(frozen=True)
class TwoStage:
    """The guaranteed two-stage algorithm of Hickernell, Jiang, Liu and Owen.

    Any two of `kurtosis_max`, `n_sigma` and `inflation` give the third. Given fewer,
    `inflation` is 1.5, and then `kurtosis_max` is 50.

    Parameters
    ----------
    kurtosis_max
        The assumed bound on E(Y − μ)⁴/σ⁴, which is 3 for a Gaussian.
    n_sigma
        The size of the first stage, which only estimates σ.
    inflation
        The factor above 1 that turns that estimate into an upper bound.
    floor
        Whether the mean gets at least `n_sigma` samples.

    Notes
    -----
    With `rel_tol` the mean takes several stages, and with `rel_tol` alone the last average is
    shrunk slightly towards zero. A stage that the clock cuts short proves nothing.

    References
    ----------
    Hickernell, Jiang, Liu and Owen, "Guaranteed Conservative Fixed Width Confidence Intervals
    Via Monte Carlo Sampling", Algorithm 1.
    """

    kurtosis_max: float | None = None
    n_sigma: int | None = None
    inflation: float | None = None
    floor: bool = True

    name: ClassVar[str] = "two-stage"
    can_skip: ClassVar[bool] = False
    sequence: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        if self.kurtosis_max is not None:
            object.__setattr__(self, "kurtosis_max", advice.checked_kurtosis(self.kurtosis_max))
        if self.n_sigma is not None:
            object.__setattr__(self, "n_sigma", whole_number("n_sigma", self.n_sigma, 2))
        if self.inflation is not None:
            object.__setattr__(self, "inflation", real_number("inflation", self.inflation, 1))
        if not isinstance(self.floor, bool):
            raise TypeError(f"floor must be True or False, not {self.floor!r}")

    def start(self, goal: Goal) -> Rule:
        if not goal.has_tolerance and goal.max_samples is None:
            raise ValueError(
                "TwoStage needs abs_tol, rel_tol or max_samples, because a stage that the clock "
                "ends proves nothing; use Sequential for max_time alone"
            )
        return TwoStageRule(self, goal)


class TwoStageRule(StagedRule):
    def __init__(self, method: TwoStage, goal: Goal) -> None:
        self.level = first_stage.stage_level(goal.alpha / len(goal.targets))  # Bonferroni
        self.kurtosis, n_sigma, self.inflation = first_stage.complete(
            method.kurtosis_max, method.n_sigma, method.inflation, self.level
        )
        self._least = n_sigma if method.floor else 1
        self._iterates = any(target.rel_tol for target in goal.targets)
        self._shrinks = self._iterates and not any(target.abs_tol for target in goal.targets)
        least_second = self._least
        if self._iterates:
            least_second = n_sigma if self._shrinks else n_sigma + self._least
        super().__init__(
            goal, n_sigma, least_second, "lower n_sigma or kurtosis_max, or use Sequential"
        )
        self.advice.check_kurtosis(self.kurtosis, "raise kurtosis_max, n_sigma or inflation")

    def schedule(self) -> Schedule:
        targets = self.goal.targets
        if self._shrinks:
            return schedules.relative(targets, self.level, self.n_sigma)
        if self._iterates:
            return schedules.general(targets, self.level, self.n_sigma, self._least)
        return schedules.absolute(targets, self.level, self._least)

    def size(self, precision: float, level: float) -> int:
        return fixed_size.sample_size(precision / self.inflation, level, max(self.kurtosis, 1))

    def width(self, n: int, level: float) -> float:
        return self.inflation * fixed_size.half_width(n, level, max(self.kurtosis, 1))

    def report(self, stop: int, total: Sums) -> Report:
        outputs = [target.output for target in self.goal.targets]
        span, converged, means, intervals = self._unfinished(stop), False, {}, {}
        if self.finished(stop):
            span = self.spans[-1]
            found = self.estimates(span, total)
            estimates = [schedules.shrunken(e) if self._shrinks else e.mean for e in found]
            converged = self.all_met(estimates, found) or self._step_three_met(found)
            if not converged:
                span = self._pooled(stop)
                found = self.estimates(span, total)
                converged = self.all_met([e.mean for e in found], found)
            elif self._shrinks:
                means = dict(zip(outputs, estimates, strict=True))
            intervals = {o: e.interval for o, e in zip(outputs, found, strict=True)}
        return Report(
            n_pilot=span.start,
            averaged=total - span.before,
            intervals=intervals,
            proved=bool(intervals) and all(math.isfinite(x) for i in intervals.values() for x in i),
            converged=converged,
            n_forecast=self.forecast(stop, converged),
            doubts=self.constant_doubt(total)
            + self._variance_doubt(stop, total)
            + advice.kurtosis_doubt(self.goal, total, self.kurtosis),
            assumption=advice.kurtosis_assumption(self.kurtosis),
            kurtosis_max=self.kurtosis,
            means=means,
        )

    def _step_three_met(self, found: Sequence[Estimate]) -> bool:
        """Whether the errors are within cε, which rests on step 2's lower bound for |μ|."""
        if not self._iterates or self._shrinks or self.completed is None:
            return False
        return all(
            max(e.mean - e.interval[0], e.interval[1] - e.mean) <= width
            for e, width in zip(found, self.completed.widths, strict=True)
        )

    def _unfinished(self, stop: int) -> Span:
        if stop > self.n_sigma:
            return Span(self.n_sigma, self.first, math.inf)
        return Span(0, Sums(), math.inf)

    def _pooled(self, stop: int) -> Span:
        """The narrowest average of the last few stages, as the budget may leave the last one tiny.

        All stages' intervals hold together, so a weighted mean of their means errs by at most the
        same weighted mean of their half-widths.
        """
        candidates, error, end = [], 0.0, stop
        for span in reversed(self.spans):
            error += (end - span.start) * span.width
            candidates.append(span._replace(width=error / (stop - span.start)))
            end = span.start
        return min(candidates, key=lambda span: span.width)

    def _variance_doubt(self, stop: int, total: Sums) -> tuple[str, ...]:
        """The papers' check after the run: the later samples' variance should not exceed σ̂²."""
        if not self.finished(stop):
            return ()
        later = total - self.first
        ratios = {
            target.output: later[target.output].std() / std
            for target in self.goal.targets
            if (std := self.first[target.output].std())
        }
        outputs = [output for output, ratio in ratios.items() if ratio > self.inflation]
        if not outputs:
            return ()
        return (
            f"the variance of {advice.name_outputs(self.goal, outputs)} in stage two exceeds the "
            f"bound from stage one: its standard deviation grew {ratios[outputs[0]]:.3g} times, "
            f"against an inflation of {self.inflation:.3g}, so the interval is not guaranteed; "
            "raise kurtosis_max or n_sigma",
        )
