"""Control variates: a pilot fixes a fit with mean zero, and a rule estimates the mean of the rest.

Given the pilot, the residuals R = Y − fit of the later samples are independent and have the mean
of Y. So any rule applies to them, provided that it never sees a sample of the pilot.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from distmc.methods.base import Report, Rule
from distmc.methods.bounded import Bounded
from distmc.methods.fewer import limits, wording
from distmc.methods.fewer.control_pilot import ControlPilot
from distmc.methods.fewer.pricing import Pricing
from distmc.methods.fewer.stated_means import refuted, rounding
from distmc.methods.fewer.terms import Fit, Points
from distmc.methods.fewer.variables import Variable
from distmc.methods.search import NEVER
from distmc.samples.outputs import Floats
from distmc.samples.stream import Cells
from distmc.samples.sums import Sums


class Source(Protocol):
    """Where the variables come from. `rows` are the outputs of the samples from `start` on."""

    @property
    def variables(self) -> Sequence[Variable]: ...

    @property
    def stated(self) -> Mapping[int, float]:
        """The known means by output, one for each variable; or none, for parameters."""

    def points(self, start: int, rows: Floats) -> Points: ...

    def fitted(self, fits: Sequence[Fit], start: int, rows: Floats) -> Floats:
        """A column for each fit. A sample's values do not depend on where `rows` were cut."""


@dataclasses.dataclass(frozen=True)
class _After(Cells):
    """The stream's own looks, counted from the end of the pilot."""

    pilot: int = 0

    def next_look(self, index: int) -> int:
        return super().next_look(self.pilot + index) - self.pilot


class ControlledRule:
    """A `Rule` that must also `observe` each sample's row before it is told the sums."""

    def __init__(self, pricing: Pricing, source: Source) -> None:
        self._pricing, self._goal, self._source = pricing, pricing.goal, source
        self._pilot = ControlPilot(source.variables, pricing)
        self._rows: list[Floats] = []
        self._position = 0
        self._rule: Rule | None = None
        self._limits: Floats | None = None
        self.warnings: list[str] = []
        self.n_pilot = 0
        self.fits: dict[int, Fit] = {}
        """By output, for those that have one, once the pilot has ended."""
        self.residuals = Sums()
        """Of the samples after the pilot."""
        if self._pilot.ask() is None:
            self.warnings.append(wording.no_room(self._goal.budget))
            self._end_pilot()

    def ask(self) -> int | None:
        if self._rule is None:
            return self._pilot.ask()
        stop = self._rule.ask()
        return None if stop is None else self.n_pilot + stop

    def observe(self, rows: Floats) -> None:
        """Take the outputs of the next samples, up to `ask()` at most."""
        start, self._position = self._position, self._position + len(rows)
        if self._rule is None:
            self._rows.append(rows)
            return
        if self.fits:
            fitted = self._source.fitted(list(self.fits.values()), start, rows)
            rows = rows.copy()
            rows[:, list(self.fits)] -= fitted
            if self._limits is not None and (rows.clip(*self._limits) != rows).any():
                raise AssertionError("a residual lies outside the limits of its rule")
        self.residuals += Sums.deferred(rows)

    def tell(self, total: Sums) -> None:
        if self._rule is not None:
            self._rule.tell(self.residuals)
            self._pass_on(self._rule.warnings)
            return
        rows = np.concatenate(self._rows)
        self._pilot.tell(self._source.points(0, rows), rows)
        if self._pilot.ask() is None:
            self._end_pilot()

    def horizon(self) -> int:
        if self._rule is not None:
            return self.n_pilot + self._rule.horizon()
        return min((self._pilot.ask() or 0) + self._pricing.floor, self._goal.budget)

    def report(self, stop: int, total: Sums) -> Report:
        stated, pricing = self._source.stated, self._pricing
        doubts = tuple(
            wording.refuted(self._goal.layout.label(j), stated[j], total[j])
            for j in refuted(stated, total)
        )
        assumption = pricing.assumption and wording.on_residual(pricing.assumption, bool(stated))
        if self._rule is None or stop == self.n_pilot:
            forecast = self._pilot.forecast()
            return Report(
                n_pilot=0,
                averaged=total,
                intervals={},
                proved=False,
                converged=False,
                n_forecast=forecast if forecast < NEVER else None,
                doubts=doubts,
                assumption=assumption,
                kurtosis_max=pricing.kurtosis_max,
            )
        report = self._rule.report(stop - self.n_pilot, self.residuals)
        root = math.sqrt(report.averaged.n) or math.nan
        own = map(wording.doubt_of_residual, report.doubts) if self.fits else report.doubts
        return dataclasses.replace(
            report,
            n_pilot=self.n_pilot + report.n_pilot,
            n_forecast=report.n_forecast and self.n_pilot + report.n_forecast,
            doubts=(*doubts, *own),
            assumption=assumption,
            std_errors={j: self.residuals[j].std() / root for j in self.fits}
            | dict(report.std_errors),
        )

    def _end_pilot(self) -> None:
        goal, method, choices = self._goal, self._pricing.method, self._pilot.choices
        self.n_pilot, self._rows = self._position, []
        self.fits = {j: choice.fit for j, choice in choices.items() if choice.fit.terms}
        if self.fits and isinstance(method, Bounded):
            wider = within_limits(self._pricing, self._source.stated, self._pilot)
            method, self.fits = (wider, self.fits) if wider else (method, {})
            self._limits = np.array(limits.limits_of(method, goal.layout)).T
        self.warnings += self._roundings()
        budget = goal.max_samples and goal.max_samples - self.n_pilot
        cells = _After(goal.cells.batch, pilot=self.n_pilot)
        self._rule = method.start(dataclasses.replace(goal, max_samples=budget, cells=cells))
        self._pass_on(self._rule.warnings)

    def _pass_on(self, warnings: list[str]) -> None:
        reworded = (wording.after_pilot(text) if self.n_pilot else text for text in warnings)
        self.warnings += [text for text in reworded if text not in self.warnings]

    def _roundings(self) -> list[str]:
        """Warn of stated means that look rounded, by more than the tolerance can bear."""
        stated, found = list(self._source.stated.items()), {}
        for output, fit in self.fits.items() if stated else ():
            width = self._pricing.width(output, self._pilot.choices[output].mean)
            for variable, slope in fit.slopes().items():
                control, mean = stated[variable]
                if 0 < width / 2 < (error := abs(slope) * rounding(mean)):
                    found[control] = wording.rounded(self._goal.layout.label(control), mean, error)
        return list(found.values())


def within_limits(
    pricing: Pricing, stated: Mapping[int, float], pilot: ControlPilot
) -> Bounded | None:
    """`Bounded` for the residuals, unless their wider limits cost more than the fits save."""
    method, goal = pricing.method, pricing.goal
    assert isinstance(method, Bounded)
    known = limits.limits_of(method, goal.layout)
    spans = [(known[j][0] - mean, known[j][1] - mean) for j, mean in stated.items()]
    added = {}
    for output, (fit, *_) in pilot.choices.items():
        ends = [[-slope * end for end in spans[k]] for k, slope in fit.slopes().items()]
        added[output] = sum(map(min, ends)), sum(map(max, ends))
    wider = limits.widened(method, goal.layout, added)
    figures = {j: choice.figures for j, choice in pilot.choices.items()}
    return wider if Pricing(wider, goal).runs(figures) <= pricing.runs(pilot.plain) else None
