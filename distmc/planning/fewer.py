"""What a run would cost with controls, or spread over levels."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from distmc.engine.fewer.controlled import known_means
from distmc.engine.fewer.sources import has_inputs, inputs_of
from distmc.methods.base import Goal, Method
from distmc.methods.bounded import Bounded
from distmc.methods.fewer import wording
from distmc.methods.fewer.control_pilot import ControlPilot, rehearse
from distmc.methods.fewer.controlled import Source, within_limits
from distmc.methods.fewer.level_pilot import LevelPilot
from distmc.methods.fewer.pricing import Pricing
from distmc.methods.fewer.stated_means import refuted
from distmc.methods.search import NEVER
from distmc.options import Options
from distmc.planning.evidence import Evidence
from distmc.samples.sums import Moments, Sums
from distmc.simulators.base import Simulator
from distmc.simulators.multilevel import Multilevel

_FEWEST_LEFT = 100
_MISPRICED = 4.0  # The factor by which given costs may be off before it is worth saying.


class Work(NamedTuple):
    """`seconds` are the simulator's in all, and `longest` those of one run."""

    n_samples: int | None
    seconds: float
    longest: float


class Saving(Protocol):
    """A way to take fewer runs."""

    @property
    def names(self) -> tuple[str, str]:
        """What follows a method's name with it, and without it."""

    def work(self, method: Method, goal: Goal) -> Work: ...

    def gain(self) -> dict[str, Any]:
        """What it does for the method and tolerance that were asked for, as JSON values."""

    def kurtoses(self) -> list[float]:
        """Of what the rule would see, by output; NaN if unknown."""

    def caveats(self) -> list[str]: ...


def saving_for(simulator: Simulator | None, options: Options, known: Evidence) -> Saving | None:
    """The saving that was asked for or, failing that, `controls="parameters"` if it is allowed."""
    if simulator is None or not known.rows:
        return None
    if isinstance(simulator, Multilevel):
        return _Levels(simulator, options.method, known)
    if options.known_means:
        try:
            return _Controls(known_means(options, known.goal.layout), options.method, known)
        except ValueError as error:
            raise ValueError(f"the simulator returns {known.goal.layout}, but {error}") from None
    if options.allows_parameters and has_inputs(simulator):
        return _Controls(inputs_of(simulator, lambda: known.seed or 0), options.method, known)
    return None


class _Controls:
    """The run's own pilot, on the plan's samples."""

    names = "with controls", "without controls"

    def __init__(self, source: Source, method: Method, known: Evidence) -> None:
        self._source, self._method, self._known = source, method, known
        (self._rows,) = known.rows
        self._pilots: dict[object, ControlPilot] = {}
        self._asked = self._pilot(known.goal)

    def _pilot(self, goal: Goal) -> ControlPilot:
        if goal.targets not in self._pilots:
            pilot = ControlPilot(self._source.variables, Pricing(self._method, goal))
            rehearse(pilot, lambda n: self._source.points(0, self._rows[:n]), self._rows)
            self._pilots[goal.targets] = pilot
        return self._pilots[goal.targets]

    def _residuals(self, pilot: ControlPilot) -> dict[int, Moments]:
        """Of the fitted outputs, on the samples that the fit left over, if there are enough."""
        if len(later := self._rows[pilot.size :]) < _FEWEST_LEFT:
            return {}
        points = self._source.points(pilot.size, later)
        fits = {j: choice.fit for j, choice in pilot.choices.items() if choice.fit.terms}
        return {j: Moments.fast(later[:, j] - fit.at(points)) for j, fit in fits.items()}

    def work(self, method: Method, goal: Goal) -> Work:
        pilot, known = self._pilot(goal), self._known
        plain = {t.output: (known.means[t.output], known.stds[t.output]) for t in goal.targets}
        fitted = {j: c.figures if c.fit.terms else plain[j] for j, c in pilot.choices.items()}
        fitted |= {j: (each.mean, each.std()) for j, each in self._residuals(pilot).items()}
        if isinstance(method, Bounded):
            wider = within_limits(Pricing(method, goal), self._source.stated, pilot)
            method, fitted = (wider, fitted) if wider else (method, plain)
        n = pilot.size + Pricing(method, goal).runs(fitted or plain)
        if n >= NEVER:
            return Work(None, math.nan, math.nan)
        return Work(n, n * known.sample_time, known.sample_time)

    def gain(self) -> dict[str, Any]:
        pilot, variables = self._asked, self._source.variables
        outputs = [
            {
                "name": self._known.goal.layout.titles[j] or "value",
                "variance_removed": 1 - (c.std / pilot.plain[j][1]) ** 2 if c.fit.terms else 0.0,
                "terms": len(c.fit.terms),
                "shares": {variables[k].name: share for k, share in c.fit.credits().items()},
            }
            for j, c in pilot.choices.items()
        ]
        return {"kind": "controls", "n_pilot": pilot.size, "outputs": outputs}

    def kurtoses(self) -> list[float]:
        kurtoses, residuals = list(self._known.kurtoses), self._residuals(self._asked)
        for j, choice in self._asked.choices.items():
            if choice.fit.terms:
                kurtoses[j] = residuals.get(j, Moments()).kurtosis
        return kurtoses

    def caveats(self) -> list[str]:
        stated, label = self._source.stated, self._known.goal.layout.label
        total = Sums.exact(self._rows) if stated else Sums()
        found = [wording.refuted(label(j), stated[j], total[j]) for j in refuted(stated, total)]
        if self._asked.ask() is not None:
            found.append(
                f"the controls were fitted to only {len(self._rows):,} samples, and a run will fit "
                "them to more, so it may cost far less; raise pilot_samples and pilot_time to see"
            )
        return found


class _Levels:
    """The run's own allocation, from all the plan's samples."""

    names = "on all levels", "on the finest level"

    def __init__(self, simulator: Multilevel, method: Method, known: Evidence) -> None:
        self._simulator, self._known = simulator, known
        self._seconds = [max(seconds, 1e-12) for seconds in known.level_times]
        self._costs = simulator.costs or self._seconds
        self._asked = self._pilot(method, known.goal)

    def _pilot(self, method: Method, goal: Goal) -> LevelPilot:
        lengths = [self._simulator.stream(k).max_samples for k in range(len(self._costs))]
        pilot = LevelPilot(method, goal, self._costs, self._simulator.corrections, lengths)
        pilot.tell(self._known.rows)
        return pilot

    def work(self, method: Method, goal: Goal) -> Work:
        pilot = self._pilot(method, goal)
        assert pilot.allocation is not None
        if (n := pilot.allocation.n_samples) >= NEVER:
            return Work(None, math.nan, math.nan)
        seconds = sum(runs * each for runs, each in zip(pilot.calls(), self._seconds, strict=True))
        return Work(n, seconds, max(self._seconds))

    def gain(self) -> dict[str, Any]:
        allocation, given = self._asked.allocation, self._simulator.costs
        assert allocation is not None
        each = {pair.fine: runs for pair, runs in allocation.runs.items()}
        levels = [
            {
                "level": level,
                "seconds": self._seconds[level],
                "cost": given and given[level],
                "runs": runs if allocation.n_samples < NEVER else None,
                "per_sample": each.get(level, 0),
            }
            for level, runs in enumerate(self._asked.calls())
        ]
        return {"kind": "multilevel", "levels": levels}

    def kurtoses(self) -> list[float]:
        return [math.nan] * len(self._known.kurtoses)  # The allocation keeps them low if it can.

    def caveats(self) -> list[str]:
        ratios = np.divide(self._seconds, self._costs)
        if ratios.max() <= _MISPRICED * ratios.min():
            return []
        return [
            "the levels' costs are far from their measured times, so the run may take longer than "
            "it must; use the costs that the plan prints"
        ]
