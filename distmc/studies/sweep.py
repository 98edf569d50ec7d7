"""The analysis of a sweep: a reader for each scenario, and the `Study` that they make."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

from distmc.engine.analysis import RunFacts, Stream
from distmc.engine.fewer.choose import estimator_for
from distmc.engine.fewer.sources import has_inputs
from distmc.engine.scheduling.estimator import Estimator
from distmc.options import Options
from distmc.result import FIGURES, Milestone, Result, Status
from distmc.samples.outputs import NUMBER
from distmc.simulators.base import Simulator
from distmc.studies.differences import as_difference, reworded
from distmc.studies.paired_options import for_own_means
from distmc.studies.readers import Baseline, Compared, MakeEstimator, Scenario
from distmc.studies.scenarios import Named, Scenarios, checkpoint_keys, listed, plain
from distmc.studies.study import Study

_NO_FIGURES = (math.nan,), (-math.inf,), (math.inf,)


class Sweep:
    """The claims share alpha equally: each scenario's mean, or each difference."""

    def __init__(
        self,
        simulator: Scenarios,
        scenarios: Named,
        baseline: Any,
        options: Options,
        make: MakeEstimator = estimator_for,
    ) -> None:
        """`make` gives the estimator of each claim."""
        self._options, self._baseline = options, baseline
        self.readers = _readers(simulator, scenarios, baseline, options, make)
        keys = checkpoint_keys(scenarios) if options.checkpoint else list(map(str, scenarios))
        paired = baseline is not None
        self.streams = [
            Stream(
                key,
                reader.simulator,
                reader,
                str(reader.name),
                reader.locate,
                subtracted=paired,
                previews=None if paired else reader.own.previews,
            )
            for key, reader in zip(keys, self.readers, strict=True)
        ]
        estimators = [each for reader in self.readers for each in reader.estimators]
        self.needs_rows = paired or any(each.needs_rows for each in estimators)
        self._values = {
            name: {key: plain(value) for key, value in values.items()}
            for name, values in scenarios.items()
        }
        # What is said before any sample is about the simulator or the options.
        self._common = {warning for each in estimators for warning in each.warnings()}
        self._progress = [(0, 0)] * len(scenarios)
        """Each stream's samples, used and evaluated, when it last took a piece."""
        self._totals = 0, 0
        self._history: list[Milestone] = []

    def begin(self, seed: int) -> None:
        for reader in self.readers:
            for estimator in reader.estimators:
                estimator.seed = seed

    def warnings(self) -> list[str]:
        return [
            self._placed(reader, warning)
            for reader in self.readers
            for warning in (reader.claim or reader.own).warnings()
        ]

    def converged(self) -> bool:
        return all(reader.claim.report().converged for reader in self.readers if reader.claim)

    def record_progress(self, stream: int, n_evaluated: int, elapsed: float) -> None:
        reader = self.readers[stream]
        for estimator in reader.estimators:
            estimator.record_progress(n_evaluated, elapsed)
        before, self._progress[stream] = self._progress[stream], (reader.position, n_evaluated)
        used = self._totals[0] + reader.position - before[0]
        self._totals = used, self._totals[1] + n_evaluated - before[1]
        if used >= 8 + 1.2 * (self._history[-1].n_samples if self._history else 0):
            self._history.append(Milestone(*self._totals, elapsed, *_NO_FIGURES))

    def result(self, facts: RunFacts) -> Study:
        results, differences, claims = {}, {}, {}
        for reader, n_evaluated in zip(self.readers, facts.n_evaluated, strict=True):
            name, status = reader.name, reader.status(facts.status)
            figures = status, n_evaluated, facts.elapsed, facts.workers
            own = reader.own.result(*figures)
            if self._baseline is None:
                claims[reader] = own
            elif reader.claim is not None:
                paired = reader.claim.result(*figures)
                claims[reader] = claim = as_difference(
                    paired, own, reader.claim.goal, self._options
                )
                label = f"{claim.simulator}: {name} − {self._baseline}"
                differences[name] = facts.added_to(replace(claim, simulator=label))
            results[name] = facts.added_to(own if self._baseline is None else self._reported(own))
        run = self._whole(facts, list(results.values()), claims)
        return Study(facts.added_to(run), results, differences, self._values, self._baseline)

    def _reported(self, own: Result) -> Result:
        """A scenario's own mean beside a baseline, with the settings that the user gave."""
        method, budget = self._options.method, self._options.max_samples
        return replace(own, abs_tol=math.inf, method=method, max_samples=budget)

    def _whole(
        self, facts: RunFacts, results: list[Result], claims: dict[Scenario, Result]
    ) -> Result:
        """A result with the totals and the warnings of all the scenarios, and no estimate."""
        doubts = [self._placed(r, doubt) for r, claim in claims.items() for doubt in claim.doubts]
        warnings = [
            self._placed(reader, warning)
            for reader, claim in claims.items()
            for warning in claim.warnings
            if not warning.startswith("the budget (")
        ]
        n_samples = sum(result.n_samples for result in results)
        forecast = self._forecast(list(claims.values()))
        warnings += self._shortfall(facts.status, claims, forecast and forecast - n_samples)
        unknown: dict[str, Any] = dict.fromkeys(FIGURES, math.nan)
        past = [point for point in self._history if point.n_samples < n_samples]
        now = Milestone(n_samples, sum(facts.n_evaluated), facts.elapsed, *_NO_FIGURES)
        return replace(
            next(iter(claims.values())),
            **unknown,
            interval=(-math.inf, math.inf),
            structure=NUMBER,
            histogram=None,
            extremes=None,
            history=(*past, now) if n_samples else (),
            status=facts.status,
            guaranteed=all(claim.guaranteed for claim in claims.values()),
            n_samples=n_samples,
            n_calls=(n_samples,),
            n_pilot=0,
            n_evaluated=now.n_evaluated,
            n_failed=sum(result.n_failed for result in results),
            n_forecast=forecast,
            gain=None,
            parameters=_shared(results),
            alpha=self._options.alpha,
            method=self._options.method,
            warnings=tuple(dict.fromkeys(warnings)),
            doubts=tuple(dict.fromkeys(doubts)),
        )

    def _forecast(self, claims: list[Result]) -> int | None:
        sizes = [c.n_samples if c.status == "converged" else c.n_forecast for c in claims]
        if len(known := [size for size in sizes if size is not None]) < len(sizes):
            return None
        return sum(known) + (0 if self._baseline is None else max(known))

    def _shortfall(
        self, status: Status, claims: dict[Scenario, Result], more: int | None
    ) -> list[str]:
        """One warning for all the scenarios that a budget has cut short."""
        short = [
            reader.name
            for reader, claim in claims.items()
            if claim.status != "converged" and reader.claim and reader.claim.goal.has_tolerance
        ]
        if status not in ("max_samples", "max_time") or not short:
            return []
        needed = "how many more samples that needs is not known yet"
        if more and more > 0:
            needed = f"that needs about {more:,} more samples in all"
        return [
            f"the budget ({status}) ended the sweep before the tolerance was met for "
            f"{listed(short)}: {needed}"
        ]

    def _placed(self, reader: Scenario, warning: str) -> str:
        if warning in self._common:
            return warning
        if not isinstance(reader, Compared):
            return f"scenario {reader.name!r}: {warning}"
        return f"scenario {reader.name!r} minus {self._baseline!r}: {reworded(warning)}"


def _readers(
    simulator: Scenarios, scenarios: Named, baseline: Any, options: Options, make: MakeEstimator
) -> list[Scenario]:
    shared = copy.copy(options)
    shared.alpha = options.alpha / (len(scenarios) - (baseline is not None))
    given = [(*each, simulator.stream(k)) for k, each in enumerate(scenarios.items())]
    if options.controls == "parameters":
        _check_inputs({name: stream for name, _, stream in given}, baseline)
    if baseline is None:
        readers = [Scenario(*each, make(each[2], shared)) for each in given]
        for reader in readers[1:]:
            reader.follow(readers[0])
        return readers
    own = for_own_means(options)
    place = list(scenarios).index(baseline)
    first = given.pop(place)
    leader, readers = Baseline(*first, Estimator(first[2], own)), []
    for name, values, stream in given:
        compared = Compared(name, values, stream, Estimator(stream, own))
        compared.pair_with(leader, shared, make)
        readers.append(compared)
    return [*readers[:place], leader, *readers[place:]]


def _check_inputs(streams: dict[Any, Simulator], baseline: Any) -> None:
    """If no scenario has any, the estimator says how to declare them."""
    fixed = [name for name, stream in streams.items() if not has_inputs(stream)]
    if len(fixed) < len(streams) and (fixed := [name for name in fixed if name != baseline]):
        raise ValueError(
            "controls='parameters' needs an uncertain parameter in each scenario but the baseline, "
            f"and none is left in {listed(fixed)}; leave out controls, or sweep those apart"
        )


def _shared(results: list[Result]) -> dict[str, Any]:
    """The parameters that are the same in every scenario."""
    return {
        name: summary
        for name, summary in results[0].parameters.items()
        if all(repr(result.parameters.get(name)) == repr(summary) for result in results)
    }
