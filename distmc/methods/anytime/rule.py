"""What `Sequential` and `Bounded` share: look at the samples until some bound meets the tolerance.

Each bound has its own share of alpha, fixed before any sample, and all of them hold together.
So the samples may choose when to stop and which bound to report.
"""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from distmc.methods.advice import Advice
from distmc.methods.base import Goal, Report, Target
from distmc.methods.intervals import Interval, aim, meets, tolerance
from distmc.methods.search import NEVER
from distmc.samples.sums import Moments, Sums

PILOT_SHARE = 32
"""A pilot ends once it has 1/32 as many samples as are planned to follow it."""


class Bound(ABC):
    """Intervals about the means of the samples from index `n_pilot` on."""

    def __init__(self, n_pilot: int, pilot: Sums) -> None:
        self.n_pilot = n_pilot
        self.pilot = pilot

    def fresh(self, output: int, total: Sums) -> Moments:
        """The sums of one output after the pilot."""
        return total[output].merged(self.pilot[output], -1)

    def typical(self, output: int, total: Sums) -> Moments:
        """The sums that best foretell the bound's own samples."""
        return self.fresh(output, total) if total.n > 4 * self.pilot.n else total[output]

    @abstractmethod
    def interval(self, output: int, total: Sums) -> Interval:
        """The interval from all samples so far, of which at least one follows the pilot."""

    @abstractmethod
    def may_meet(self, target: Target, total: Sums) -> bool:
        """A quick test that the interval must pass if it is to meet the tolerance."""

    @abstractmethod
    def needed(self, target: Target, total: Sums) -> int:
        """A forecast of the successful samples, with the pilot's, that the tolerance needs."""


class AnytimeRule(ABC):
    """A `Rule` whose subclass adds to `bounds` as its pilot allows."""

    assumption: str
    kurtosis_max: float | None = None

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.advice = Advice(goal)
        self.warnings = self.advice.warnings
        self.bounds: list[Bound] = []
        self.index = 0
        self.total = Sums()
        self.has_tolerance = goal.has_tolerance
        self.open_ended = not self.has_tolerance and goal.max_samples is None
        """Only the clock will end the run, so there is no size to tune a bound for."""
        self.earliest = 1
        """No run can converge with fewer samples."""
        self._stop = self.look_from(1)
        self._met: Bound | None = None
        self._blocker = goal.targets[0]
        self._next_review = 32
        self._horizon = self._horizon_expiry = 0

    @abstractmethod
    def advance(self) -> int:
        """Act on `index` and `total`, and return the next index at which to look."""

    @abstractmethod
    def hardest(self, targets: Sequence[Target], total: Sums) -> Target:
        """The target that seems to need the most samples."""

    @abstractmethod
    def planned(self, target: Target, total: Sums) -> int:
        """The successful samples that a run without a budget is forecast to need."""

    @abstractmethod
    def tuned(self) -> bool:
        """Whether the pilot has ended."""

    @abstractmethod
    def check_zero(self) -> None:
        """Warn if rel_tol stands alone and a mean may be zero."""

    def doubts(self, total: Sums) -> tuple[str, ...]:
        return ()

    def mean_error(self, output: int, total: Sums) -> float:
        """Roughly how far the mean may yet move."""
        return total[output].std() / math.sqrt(total.n)

    def look_from(self, index: int) -> int:
        """The first look at or after `index`. The end of the budget is one."""
        budget = self.goal.budget
        return budget if index >= budget else min(self.goal.cells.next_look(index - 1), budget)

    def remaining(self) -> int:
        """The successful samples that the rest of the budget should yield."""
        return max(1, (self.goal.budget - self.index) * self.total.n // self.index)

    def ask(self) -> int | None:
        return None if self._met or self.index >= self.goal.budget else self._stop

    def tell(self, total: Sums) -> None:
        self.index, self.total = self._stop, total
        bounds = len(self.bounds)
        self._stop = self.advance()
        if len(self.bounds) != bounds:
            self._horizon_expiry = 0
        if not self.has_tolerance:
            return
        if met := [bound for bound in self._usable(total) if self._meets_all(bound, total)]:
            self._met = self._narrowest(met, total)[0]
        elif total.n >= self._next_review and self.index < self.goal.budget:
            self._next_review = total.n * 3 // 2
            self._review()

    def horizon(self) -> int:
        if not self.has_tolerance:
            return self.goal.budget
        if self.index >= self._horizon_expiry:
            self._horizon_expiry = self.index + self.index // 256 + 1
            # However the forecast errs, the run cannot get far beyond the evidence for it.
            reach = min(self._cautious_forecast(), 32 * self.index)
            self._horizon = self.look_from(max(reach, self.earliest))
        return max(self._horizon, self._stop)

    def report(self, stop: int, total: Sums) -> Report:
        bound, intervals = self._narrowest([self._met] if self._met else self._usable(total), total)
        forecast = stop if self._met else self._forecast(self.goal.targets, stop, total)
        return Report(
            n_pilot=bound.n_pilot if bound else 0,
            averaged=total - bound.pilot if bound else total,
            intervals=intervals,
            proved=bound is not None,
            converged=self._met is not None,
            n_forecast=forecast if forecast < NEVER else None,
            doubts=self.doubts(total),
            assumption=self.assumption,
            kurtosis_max=self.kurtosis_max,
        )

    def _usable(self, total: Sums) -> list[Bound]:
        return [bound for bound in self.bounds if total.n > bound.pilot.n]

    def _meets_all(self, bound: Bound, total: Sums) -> bool:
        # The output that failed last is tried first, so most looks examine no other.
        if not bound.may_meet(self._blocker, total):
            return False
        for target in self.goal.targets:
            if not bound.may_meet(target, total):
                self._blocker = target
                return False
        return all(
            meets(t, bound.fresh(t.output, total).mean, bound.interval(t.output, total))
            for t in self.goal.targets
        )

    def _narrowest(
        self, bounds: Sequence[Bound], total: Sums
    ) -> tuple[Bound | None, dict[int, Interval]]:
        """The finite bound whose worst ratio of width to tolerance is least, and its intervals."""
        best: tuple[Bound | None, dict[int, Interval]] = None, {}
        least_ratio = math.inf
        for bound in bounds:
            intervals = {t.output: bound.interval(t.output, total) for t in self.goal.targets}
            if not all(math.isfinite(end) for ends in intervals.values() for end in ends):
                continue
            ratio = 0.0
            for target in self.goal.targets:
                (low, high), moments = intervals[target.output], total[target.output]
                unit = tolerance(target, moments.mean) or moments.std(0) or 1.0
                ratio = max(ratio, (high / 2 - low / 2) / unit)
            if ratio < least_ratio or best[0] is None:
                best, least_ratio = (bound, intervals), ratio
        return best

    def _forecast(self, targets: Sequence[Target], stop: int, total: Sums) -> int:
        """The index at which the tolerances should be met, budget or no budget; or `NEVER`."""
        if not self.has_tolerance or total.n < 2:
            return NEVER
        target = self.hardest(targets, total)

        def as_index(n: int) -> int:
            return min(max(stop + 1, -(-n * stop // total.n)), NEVER)

        if not self.tuned():
            return as_index(self.planned(target, total))
        forecast = as_index(min(bound.needed(target, total) for bound in self.bounds))
        if forecast <= self.goal.budget:
            return forecast
        # These bounds were tuned for the budget. A run with a larger one would tune its own.
        return max(as_index(self.planned(target, total)), self.goal.budget + 1)

    def _cautious_forecast(self) -> int:
        """An index that the run will reach unless its mean or variance moves by over 2 errors."""
        index, total, targets = self.index, self.total, self.goal.targets
        if total.n < 8:
            return 2 * index
        forecast = self._forecast(targets, index, total)
        # Only the samples still to come can move the estimates, so the margin closes at the end.
        errors = 2 * math.sqrt(1 - index / forecast)
        if any(target.rel_tol for target in targets):
            targets = tuple(self._loosened(target, errors) for target in targets)
            forecast = self._forecast(targets, index, total)
        kurtosis = total[self.hardest(targets, total).output].kurtosis
        margin = errors * math.sqrt((kurtosis - 1) / total.n) if kurtosis > 1 else 0.0
        # Squared deviations never shrink, so even a lone outlier costs √(index·forecast).
        return max(int(forecast * (1 - margin)), math.isqrt(index * forecast))

    def _loosened(self, target: Target, errors: float) -> Target:
        mean = abs(self.total[target.output].mean)
        mean += errors * self.mean_error(target.output, self.total)
        return dataclasses.replace(target, abs_tol=aim(target, mean))

    def _review(self) -> None:
        self.advice.check_spacing(self.total)
        self.check_zero()
        forecast = self._forecast(self.goal.targets, self.index, self.total)
        if forecast > self.goal.budget and self._cautious_forecast() > self.goal.budget:
            self.advice.check_forecast(forecast)
