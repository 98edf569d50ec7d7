"""The usual heuristic, as a baseline: size the sample as if its mean were exactly Gaussian."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from distmc.checks import real_number, whole_number
from distmc.methods import fixed_size
from distmc.methods.base import Goal, Report, Rule
from distmc.methods.intervals import aim, meets
from distmc.methods.staged.stages import Schedule, Span, StagedRule, Step
from distmc.samples.sums import Sums


@dataclass(frozen=True)
class CLT:
    """Estimate σ from a pilot, inflate it, and trust the central limit theorem.

    Nothing is proved, so `guaranteed` is always False. It misses far more often than `alpha` when
    the pilot is too small to see the tails.

    Parameters
    ----------
    n_sigma
        The size of the pilot.
    inflation
        The factor above 1 by which the pilot's standard deviation is multiplied.
    """

    n_sigma: int = 1024
    inflation: float = 1.2

    name: ClassVar[str] = "clt"
    can_skip: ClassVar[bool] = False
    sequence: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_sigma", whole_number("n_sigma", self.n_sigma, 2))
        object.__setattr__(self, "inflation", real_number("inflation", self.inflation, 1))

    def start(self, goal: Goal) -> Rule:
        return CLTRule(self, goal)


class CLTRule(StagedRule):
    """One average of all samples after the pilot, extended while a relative tolerance is unmet."""

    def __init__(self, method: CLT, goal: Goal) -> None:
        super().__init__(goal, method.n_sigma, 1, "or lower n_sigma")
        self.inflation = method.inflation
        self.level = goal.alpha / len(goal.targets)

    def size(self, precision: float, level: float) -> int:
        return fixed_size.clt_size(precision / self.inflation, level)

    def width(self, n: int, level: float) -> float:
        return self.inflation * fixed_size.normal_quantile(level) / math.sqrt(n)

    def schedule(self) -> Schedule:
        targets = self.goal.targets
        while True:
            total, drawn = self._total, self._index - self.n_sigma
            known = total - self.first if drawn >= self.n_sigma else total
            # A mean that may be near zero would ask for a vast sample, so err towards a large one.
            widths = [
                aim(t, abs(known[t.output].mean) + known[t.output].std() / math.sqrt(known.n))
                for t in targets
            ]
            more = self.size_of(Step(self.level, widths)) - drawn
            yield Step(self.level, least=max(more, drawn // 64, 1))
            found = self.estimates(self._since_pilot(self._index), self._total)
            if all(meets(t, e.mean, e.interval) for t, e in zip(targets, found, strict=True)):
                return

    def report(self, stop: int, total: Sums) -> Report:
        span, found = Span(0, Sums(), math.inf), []
        if stop > self.n_sigma:
            span = self._since_pilot(stop)
            found = self.estimates(span, total)
        converged = bool(found) and self.all_met([e.mean for e in found], found)
        return Report(
            n_pilot=span.start,
            averaged=total - span.before,
            intervals={
                t.output: e.interval for t, e in zip(self.goal.targets, found, strict=False)
            },
            proved=False,
            converged=converged,
            n_forecast=self.forecast(stop, converged),
            doubts=self.constant_doubt(total),
        )

    def _since_pilot(self, stop: int) -> Span:
        return Span(self.n_sigma, self.first, self.width(stop - self.n_sigma, self.level))
