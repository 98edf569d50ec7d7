"""What `TwoStage` and `CLT` share: one stage that estimates σ, then stages that estimate the mean.

The size of each stage is fixed before its first sample, by a *schedule*: a generator that yields
the next `Step`, is sent the `Estimate`s that it gave, and ends when the algorithm does.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeAlias

from distmc.methods import advice
from distmc.methods.base import Goal, Report
from distmc.methods.intervals import Interval, around, meets, precision
from distmc.methods.search import NEVER
from distmc.samples.sums import Sums


class Step(NamedTuple):
    """A stage's level, the half-width wanted for each target, and its least size."""

    level: float
    widths: Sequence[float] = ()
    least: int = 1


class Estimate(NamedTuple):
    """What a stage of n samples found for one target."""

    n: int
    mean: float
    width: float
    interval: Interval


Schedule: TypeAlias = Generator[Step, Sequence[Estimate], None]


class Span(NamedTuple):
    """The samples from index `start` on, whose mean is within `width`·s of μ."""

    start: int
    before: Sums
    width: float


class StagedRule(ABC):
    """A `Rule` that draws `n_sigma` samples and then follows a schedule."""

    def __init__(self, goal: Goal, n_sigma: int, least_second: int, remedy: str) -> None:
        if goal.budget <= n_sigma:
            raise ValueError(
                f"a budget of {goal.budget:,} samples leaves none for the mean after a first "
                f"stage of {n_sigma:,}; raise max_samples, {remedy}"
            )
        self.goal = goal
        self.advice = advice.Advice(goal)
        self.warnings = self.advice.warnings
        self.n_sigma = n_sigma
        self.first = Sums()
        """The sums of the first stage, once it has ended."""
        self.spans: list[Span] = []
        """Each finished stage after the first."""
        self._least_second = least_second
        self._schedule: Schedule | None = None
        self._step = Step(math.nan)
        self.completed: Step | None = None
        """The schedule's last step, if it ran to its end."""
        self._index, self._total = 0, Sums()
        self._stop: int | None = n_sigma
        self._forecast = NEVER

    @abstractmethod
    def schedule(self) -> Schedule:
        """The algorithm after the first stage."""

    @abstractmethod
    def size(self, precision: float, level: float) -> int:
        """The samples that give a half-width of `precision`·s."""

    @abstractmethod
    def width(self, n: int, level: float) -> float:
        """The half-width over s that n samples give."""

    @abstractmethod
    def report(self, stop: int, total: Sums) -> Report: ...

    def ask(self) -> int | None:
        return self._stop

    def horizon(self) -> int:
        if self._schedule is None and self.goal.has_tolerance:
            return min(self.n_sigma + self._least_second, self.goal.budget)
        return (self._stop or self._index) if self.goal.has_tolerance else self.goal.budget

    def tell(self, total: Sums) -> None:
        start, before = self._index, self._total
        self._index, self._total = self._stop or start, total
        try:
            if self._schedule is None:
                self.first = total
                self.advice.check_spacing(total)
                self.advice.near_zero(advice.maybe_zero(self.goal, total), total.n)
                self._schedule = self.schedule()
                step = next(self._schedule)
            else:
                span = Span(start, before, self.width(self._index - start, self._step.level))
                self.spans.append(span)
                step = self._schedule.send(self.estimates(span, total))
        except StopIteration:
            self._stop, self.completed = None, self._step
        else:
            self._begin(step)

    def _begin(self, step: Step) -> None:
        self._step = step
        wanted = self._index + self.size_of(step) if self.goal.has_tolerance else NEVER
        self._forecast = max(wanted, self._forecast if self._index >= self.goal.budget else 0)
        # The budget cuts a stage before its first sample, so its size is still a fixed one.
        self._stop = min(wanted, self.goal.budget) if self._index < self.goal.budget else None
        if self._stop and self.goal.has_tolerance:
            self.advice.check_forecast(wanted)
            if self.spans:
                self.advice.near_zero(advice.maybe_zero(self.goal, self._total), self._total.n)

    def size_of(self, step: Step) -> int:
        if not step.widths:
            return step.least
        finest = min(
            precision(width, self._total[target.output].mean, self.first[target.output].std())
            for target, width in zip(self.goal.targets, step.widths, strict=True)
        )
        return max(step.least, self.size(finest, step.level))

    def estimates(self, span: Span, total: Sums) -> list[Estimate]:
        found = []
        for target in self.goal.targets:
            moments = total[target.output].merged(span.before[target.output], -1)
            width = span.width * self.first[target.output].std()
            found.append(Estimate(moments.n, moments.mean, width, around(moments, width, width)))
        return found

    def finished(self, stop: int) -> bool:
        """Whether a stage that estimates the mean ended exactly at `stop`."""
        return bool(self.spans) and stop == self._index

    def all_met(self, means: Sequence[float], estimates: Sequence[Estimate]) -> bool:
        return (
            self._stop is None
            and self.goal.has_tolerance
            and all(map(meets, self.goal.targets, means, (e.interval for e in estimates)))
        )

    def forecast(self, stop: int, converged: bool) -> int | None:
        if converged:
            return stop
        return self._forecast if self._forecast < NEVER else None

    def constant_doubt(self, total: Sums) -> tuple[str, ...]:
        outputs = advice.constant_outputs(self.goal, self.first) if self.first.n else []
        return advice.constant_doubt(self.goal, outputs, self.n_sigma, total)
