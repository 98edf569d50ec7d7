"""Plans for a sweep and for quantiles, each from a pilot."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from distmc.display import formatting
from distmc.display.study import name_of
from distmc.engine.analysis import RunFacts
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.engine.scheduling.mean import Mean
from distmc.methods.base import Goal, Method
from distmc.methods.clt import CLT
from distmc.methods.forecast import samples_needed
from distmc.methods.quantiles.advice import MAX_VALUES
from distmc.methods.quantiles.rule import Quantiles
from distmc.methods.sequential import Sequential
from distmc.options import Options
from distmc.planning import pilot
from distmc.planning.costs import Cost, Plan
from distmc.planning.evidence import Evidence
from distmc.planning.fewer import Saving, saving_for
from distmc.planning.recording import Recorder
from distmc.result import Result
from distmc.run import Run
from distmc.samples.outputs import Floats
from distmc.simulators.base import Simulator
from distmc.studies import api
from distmc.studies.paired_options import for_differences
from distmc.studies.readers import MakeEstimator, Scenario
from distmc.studies.study import Study
from distmc.studies.sweep import Sweep

_CALLS, _VALUES = 2000, 1 << 20
_LEAST_EACH = 200
_FEW_BEYOND = 20
_ROUGH = 0.15


class Findings(NamedTuple):
    """What a pilot has shown of a study."""

    pilot: Result
    method: Method
    goal: Goal
    sizes: Callable[[Goal], dict[str, int | None]]
    """The samples that each scenario needs for a goal like `goal`; None if they have no end."""
    seconds: dict[str, float]
    """Of one sample of each scenario."""
    caveats: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class StudyPlan(Plan):
    """A `Plan` for the whole of a study. `scenarios` has the samples of each, in a sweep."""

    scenarios: dict[str, int | None] = field(default_factory=dict)

    def __str__(self) -> str:
        names = [name_of(name) for name in self.scenarios]
        sizes = ["no end" if n is None else formatting.integer(n) for n in self.scenarios.values()]
        rows = [("scenario", "samples"), *zip(names, sizes, strict=True)] if names else []
        left, right = (max((len(row[k]) for row in rows), default=0) for k in (0, 1))
        lines = [f"{name:<{left}}  {size:>{right}}" for name, size in rows]
        return "\n\n".join(filter(None, [super().__str__(), "\n".join(lines)]))

    __repr__ = __str__


def piloted(
    given: Mapping[str, Any], options: Options, samples: int | None, seconds: float
) -> Findings:
    """`given` are the arguments of `plan`, with `scenarios` or `quantile` among them."""
    if given["simulator"] is None or given["std"] is not None or given["mean"] is not None:
        raise ValueError("a study is planned from a pilot; give the simulator, and no std or mean")
    simulator = given["simulator"]
    if given["quantile"] is None:
        return _of_sweep(
            simulator, given["scenarios"], given["baseline"], options, samples, seconds
        )
    if given["scenarios"] is not None:
        raise ValueError("a sweep compares means; give scenarios or quantile, not both")
    api.check_suits_quantiles(given)
    side = "both" if given["side"] is None else given["side"]
    return _of_quantiles(simulator, given["quantile"], side, options, samples, seconds)


def priced(
    found: Findings,
    options: Options,
    goals: Iterable[tuple[float, Goal]],
    workers: int,
    sample_time: float | None,
) -> StudyPlan:
    """`goals` are the pilot's at several factors on the tolerance, 1 among them."""
    times = {name: sample_time or seconds for name, seconds in found.seconds.items()}
    costs, sizes = {}, {}
    for factor, goal in goals:
        sizes[factor] = each = found.sizes(goal)
        n = None if None in each.values() else sum(filter(None, each.values()))
        work = sum((size or math.nan) * times[name] for name, size in each.items())
        wall_time = max(work / workers, *times.values())
        hours, proved = work * options.cores / 3600, not isinstance(found.method, CLT)
        costs[factor] = Cost(found.method.name, factor, n, hours, wall_time, proved)
    layout = found.goal.layout
    unknown = layout.shaped([math.nan] * len(layout))
    return StudyPlan(
        n_samples=costs[1].n_samples,
        core_hours=costs[1].core_hours,
        wall_time=costs[1].wall_time,
        method=found.method,
        abs_tol=layout.without_units("abs_tol", options.abs_tol),
        rel_tol=options.rel_tol,
        alpha=options.alpha,
        costs=tuple(costs.values()),
        bound=None,
        best_bound=None,
        mean=unknown,
        std=unknown,
        kurtosis=unknown,
        sample_time=sum(times.values()) / len(times),
        workers=workers,
        n_pilot=found.pilot.n_samples,
        seed=found.pilot.seed,
        warnings=(*options.warnings(), *found.caveats),
        structure=layout,
        scenarios={name: size for name, size in sizes[1].items() if name},
    )


class _QuietSweep(Sweep):
    """A pilot falls short of the tolerance, and need not say so."""

    def warnings(self) -> list[str]:
        return []

    def result(self, facts: RunFacts) -> Study:
        study = super().result(facts)
        return dataclasses.replace(study, _run=dataclasses.replace(study._run, warnings=()))


def _of_sweep(
    simulator: Simulator,
    scenarios: object,
    baseline: object,
    options: Options,
    samples: int | None,
    seconds: float,
) -> Findings:
    if options.method.sequence:
        raise ValueError(f"a sweep by {options.method.name} has no plan; plan one of its scenarios")
    prepared, named, baseline = api.prepared_sweep(simulator, scenarios, baseline, options)
    Sweep(prepared, named, baseline, options)  # It refuses what the run would.
    trial = _for_pilot(options, options.method if hasattr(options.method, "low") else Sequential())
    total = _CALLS if prepared.per_sample else _VALUES
    trial.max_samples = samples or max(_LEAST_EACH, total // len(named))
    record = functools.partial(Recorder, needs_rows=True)
    make: MakeEstimator = Estimator if options.controls is None else record
    sweep = _QuietSweep(prepared, named, baseline, trial, make)
    run = Run(prepared, trial, False, sweep)
    run._in_background()
    study = cast(Study, pilot.stopped(run, seconds, pilot.FEWEST * len(named)))
    claims = study.differences or dict(study)
    if few := [name for name, claim in claims.items() if claim.n_samples - claim.n_failed < 2]:
        raise ValueError(f"the pilot made too few samples of {few[0]!r}; raise pilot_time")
    layout = next(iter(claims.values())).layout
    goal = options.goal(layout, prepared)
    goal = dataclasses.replace(goal, alpha=goal.alpha / len(claims))
    asked = options if baseline is None else for_differences(options, layout)
    readers = {reader.name: reader for reader in sweep.readers}
    savings = {name: _saving(readers[name], claim, asked, goal) for name, claim in claims.items()}

    def sizes(goal: Goal) -> dict[str, int | None]:
        found = {
            name: _samples_for(claim, savings[name], asked.method, goal)
            for name, claim in claims.items()
        }
        known = [n for n in found.values() if n is not None]
        longest = max(known) if len(known) == len(found) else None
        return {str(name): found.get(name, longest) for name in named}

    times = {str(name): run._sample_seconds(k) for k, name in enumerate(named)}
    return Findings(study._run, options.method, goal, sizes, times, _caveats(claims, savings, goal))


def _saving(reader: Scenario, claim: Result, options: Options, goal: Goal) -> Saving | None:
    """The controls, fitted to the pilot's rows. Its own budget would leave no room for a fit."""
    if options.controls is None:
        return None
    means, stds, kurtoses = map(claim.layout.row, (claim.mean, claim.std, claim.kurtosis))
    rows = cast(Recorder, reader.claim).rows()
    known = Evidence(goal, None, means, stds, kurtoses, 1, seed=claim.seed, rows=rows)
    return saving_for(reader.simulator, options, known)


def _samples_for(claim: Result, saving: Saving | None, method: Method, goal: Goal) -> int | None:
    if saving is not None:
        return saving.work(method, goal).n_samples
    row = claim.layout.row
    if (n := samples_needed(method, goal, row(claim.mean), row(claim.std))) is None:
        return None
    return math.ceil(n * claim.n_samples / (claim.n_samples - claim.n_failed))


def _caveats(claims: dict[Any, Result], savings: dict[Any, Saving | None], goal: Goal) -> list[str]:
    """The first reason of each kind to distrust the forecast."""
    found: dict[str, str] = {}
    for name, claim in claims.items():
        kurtoses, n = claim.layout.row(claim.kurtosis), claim.n_samples - claim.n_failed
        if saving := savings[name]:
            # A residual's is unknown if the fit took nearly all of the pilot.
            kurtoses = np.where(np.isnan(left := saving.kurtoses()), kurtoses, left).tolist()
            if caveats := saving.caveats():
                found.setdefault("controls", f"for scenario {name!r}, {'; '.join(caveats)}")
        for target in goal.targets:
            kurtosis = kurtoses[target.output]
            where = f"for {claim.layout.label(target.output)} of scenario {name!r}"
            if math.isnan(kurtosis):
                kind, words = "constant", "found no variation, so the forecast is a lower limit"
            elif kurtosis > (claim.kurtosis_max or math.inf):
                kind, words = (
                    "heavy",
                    f"found a kurtosis of {kurtosis:.3g}, above the default bound",
                )
            elif (error := math.sqrt(max(kurtosis - 1, 2) / n)) > _ROUGH:
                kind, words = "rough", f"leaves the forecast uncertain by {error:.0%}"
                words += "; raise pilot_samples and pilot_time for a better one"
            else:
                continue
            found.setdefault(kind, f"{where}, a pilot of {n:,} samples {words}")
    return list(found.values())


class _Keeper(Estimator):
    """Keeps as many of a pilot's values as a run of `quantile` could."""

    needs_rows = True

    def __init__(self, simulator: Simulator, options: Options) -> None:
        super().__init__(simulator, options)
        self.blocks: list[Floats] = []

    def add(self, piece: Piece) -> None:
        super().add(piece)
        if piece.n and self.position * len(self.goal.layout) <= MAX_VALUES:
            self.blocks.append(piece.rows()[0])


def _of_quantiles(
    simulator: Simulator,
    q: object,
    side: object,
    options: Options,
    samples: int | None,
    seconds: float,
) -> Findings:
    levels = api.checked_levels(q)
    qs = levels if isinstance(levels, tuple) else (levels,)
    method = Quantiles(qs, api.checked_side(side), sized=False)
    prepared = api.single_level(simulator, "quantile", options).prepared(None)
    method.start(options.goal(options.implied_layout(), prepared))
    trial = _for_pilot(options, pilot.Survey())
    trial.max_samples = samples or (_CALLS if prepared.per_sample else _VALUES)
    trial.abs_tol = trial.rel_tol = 0.0
    keeper = _Keeper(prepared, trial)
    run = Run(prepared, trial, False, Mean(prepared, keeper))
    run._in_background()
    result = pilot.stopped(run, seconds, pilot.FEWEST)
    if (n := sum(map(len, keeper.blocks))) < 2:
        raise ValueError(f"only {n} of the pilot's samples succeeded; raise pilot_samples")
    try:
        goal = options.goal(result.layout, prepared)
    except ValueError as error:
        raise ValueError(f"the simulator returns {result.layout}, but {error}") from None
    ordered = np.sort(np.concatenate(keeper.blocks).T, axis=1)
    tries = result.n_samples / (result.n_samples - result.n_failed)

    def sizes(goal: Goal) -> dict[str, int | None]:
        size = method.start(goal).samples_needed(list(ordered)) * tries
        return {"": math.ceil(size) if size < 1e18 else None}

    caveats = list(_quantile_caveats(method, n, sizes(goal)[""], len(ordered)))
    return Findings(result, method, goal, sizes, {"": run._sample_seconds()}, caveats)


def _quantile_caveats(method: Quantiles, n: int, size: int | None, outputs: int) -> Iterator[str]:
    q = min(method.q, key=lambda q: min(q, 1 - q))
    if (beyond := int(n * min(q, 1 - q))) < _FEW_BEYOND:
        yield (
            f"only {beyond} of the pilot's {n:,} samples lie beyond the {q!r} quantile, so the "
            "forecast may be out by a factor of two or more; raise pilot_samples and pilot_time"
        )
    if size is None or size * outputs > MAX_VALUES:
        yield f"the run needs more than the {MAX_VALUES:,} values that quantile keeps"


def _for_pilot(options: Options, method: Method) -> Options:
    trial = copy.copy(options)
    trial.method, trial.audit = method, False
    return trial
