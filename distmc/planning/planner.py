"""`plan`: gather what is known of the samples, and put a price on each method."""

from __future__ import annotations

import dataclasses
import inspect
import math
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal

import numpy as np

from distmc.api import Controls, Tolerance, estimate
from distmc.checks import real_number, whole_number
from distmc.errors import DistmcWarning
from distmc.methods import registry, two_stage_cost
from distmc.methods.base import Goal, Method, Target
from distmc.methods.clt import CLT
from distmc.methods.intervals import aim
from distmc.methods.quantiles.rule import Side
from distmc.methods.search import NEVER
from distmc.methods.sequential import Sequential
from distmc.methods.staged import first_stage
from distmc.methods.two_stage import TwoStage
from distmc.options import Options
from distmc.planning import evidence, studies
from distmc.planning.costs import Bound, Cost, Plan
from distmc.planning.evidence import Evidence
from distmc.planning.fewer import Saving, Work, saving_for
from distmc.samples.outputs import numbers_in
from distmc.samples.sequences import MAX_POINTS
from distmc.samples.stream import keyed_generator
from distmc.samples.sums import Sums
from distmc.simulators.base import Simulator
from distmc.simulators.functions import as_simulator
from distmc.simulators.multilevel import Multilevel

FACTORS = (2.0, 1.0, 0.5)
BETA = 0.01


def plan(
    simulator: Simulator | Callable[..., Any] | None = None,
    *,
    abs_tol: Tolerance = 0,
    rel_tol: Tolerance = 0,
    alpha: float = 0.05,
    method: Method | str | None = None,
    controls: Controls = None,
    scenarios: Any = None,
    baseline: Any = None,
    quantile: float | Iterable[float] | None = None,
    side: Side | None = None,
    std: Tolerance | None = None,
    mean: Tolerance | None = None,
    sample_time: float | None = None,
    cores: int | None = None,
    pilot_samples: int | None = None,
    pilot_time: float = 10,
    seed: int | None = None,
    client: Any = None,
    workers: int | None = None,
    threads_per_sample: int = 1,
    cores_per_sample: int | None = None,
    max_concurrent: int | None = None,
    resources: Mapping[str, float] | None = None,
    on_failure: Literal["raise", "skip"] = "raise",
    retries: int = 0,
    sample_timeout: float | None = None,
    progress: bool | None = None,
) -> Plan:
    """Predict what `estimate` will cost, from a standard deviation or from a small timed pilot.

    The keywords that are not described here are those of `estimate`.

    Parameters
    ----------
    simulator
        Run a pilot of it. Give this or `std`. One with parameters is priced with controls and
        without, and a `multilevel` one beside its finest level alone.
    scenarios, baseline; quantile, side
        Plan a `sweep` or a `quantile` with these arguments. `quantile` is its `q`.
    std, mean
        Of one sample: a number, or in the sample's shape. `rel_tol` needs the mean, and `Bounded`
        uses it.
    sample_time
        The seconds that one sample takes, on the finest level if there are several. A pilot
        measures it.
    cores
        Give wall times for this many cores, and not for the workers that the pilot ran on.
    pilot_samples, pilot_time
        The pilot ends at whichever comes first, but the clock waits for 16 samples. The default
        size is 2,000, or 2²² for a vectorized simulator or an `Integrand`.

    Returns
    -------
    Plan
        Print it for a table of methods and neighbouring tolerances, or use `n_samples`,
        `core_hours`, `wall_time` and `to_dict()`.

    Examples
    --------
    >>> import distmc
    >>> cost = distmc.plan(std=2, abs_tol=0.1, sample_time=60, cores=100)
    >>> round(cost.n_samples, -3), round(cost.core_hours, -1), round(cost.wall_time / 60, -1)
    (3000, 50.0, 30.0)
    """
    given = dict(locals())
    defaults = inspect.signature(estimate).parameters
    shared = {name: given.get(name, defaults[name].default) for name in list(defaults)[1:]}
    options = Options(**shared)
    if not any(0 < x < math.inf for x in numbers_in(options.abs_tol) + numbers_in(options.rel_tol)):
        raise ValueError("give the tolerance to plan for: abs_tol or rel_tol")
    if sample_time is not None:
        sample_time = real_number("sample_time", sample_time, above=0)
    if cores is not None:
        cores = whole_number("cores", cores, least=options.cores)
    pilot_time = real_number("pilot_time", pilot_time, above=0)
    if pilot_samples is not None:
        pilot_samples = whole_number("pilot_samples", pilot_samples, least=2)

    # What the user chooses from a plan must not depend on the samples of a run with the same seed.
    seed = secrets.randbelow(2**53) if options.seed is None else options.seed
    options.seed = int(keyed_generator(seed, "plan").integers(2**53))

    if baseline is not None and scenarios is None:
        raise ValueError("baseline names one of the scenarios; give them too")
    if side is not None and quantile is None:
        raise ValueError("side is for a quantile; give that too")
    if scenarios is not None or quantile is not None:
        found = studies.piloted(given, options, pilot_samples, pilot_time)
        slots = cores // options.cores if cores else _slots(options, found.pilot.workers or 1)
        slots = min(slots, options.max_concurrent or slots)
        return _announced(
            studies.priced(found, options, _neighbours(found.goal), slots, sample_time), seed
        )
    if simulator is None:
        known = evidence.from_figures(options, std, mean)
    elif std is not None or mean is not None:
        raise ValueError(
            "a pilot of the simulator measures std and mean; give it or them, not both"
        )
    else:
        simulator = as_simulator(simulator)
        known = evidence.from_pilot(options, simulator, pilot_samples, pilot_time)
    if sample_time is not None:
        known = known.timed(sample_time)
    slots = cores // options.cores if cores else _slots(options, known.workers)
    saving = saving_for(simulator, options, known)
    asked = options.controls is not None or isinstance(simulator, Multilevel)
    slots = min(slots, options.max_concurrent or slots)
    return _announced(_priced(options, known, slots, saving, asked), seed)


def _announced(made: Plan, seed: int) -> Plan:
    if made.seed is not None:
        made = dataclasses.replace(made, seed=seed)
    for message in made.warnings:
        warnings.warn(message, DistmcWarning, stacklevel=3)
    return made


def _slots(options: Options, workers: int) -> int:
    """A cluster that distmc starts may grow far beyond what the pilot needed."""
    if isinstance(size := options.client, Mapping) and size.keys() >= {"max_jobs", "cores"}:
        return max(1, int(size["max_jobs"]) * (int(size["cores"]) // options.cores))
    return workers


def _priced(
    options: Options, known: Evidence, workers: int, saving: Saving | None, asked: bool
) -> Plan:
    """`asked` says that the run is to use the saving. If not, it is only shown."""

    def plain(method: Method, goal: Goal) -> Work:
        n = known.samples_needed(method, goal)
        each = known.sequence_times.get(method.name, known.sample_time)
        return Work(n, math.nan if n is None else n * each, each)

    def rows(name: str, method: Method, work: Callable[[Method, Goal], Work]) -> Iterator[Cost]:
        proved = not (method.sequence or isinstance(method, CLT))
        for factor, goal in _neighbours(known.goal):
            n, seconds, longest = work(method, goal)
            # A run cannot be shared, so a last round that is not full takes just as long.
            rounds = float(np.ceil(seconds / longest / workers - 1e-9)) if longest else 0.0
            yield Cost(name, factor, n, seconds * options.cores / 3600, rounds * longest, proved)

    methods, used = _applicable(options, known), saving if asked else None
    work = used.work if used else plain
    costs = [cost for method in methods.values() for cost in rows(method.name, method, work)]
    chosen = next(c for c in costs if (c.method, c.factor) == (options.method.name, 1))
    alternatives: Iterable[Cost] = ()
    if saving is not None:
        name = f"{options.method.name} {saving.names[asked]}"
        alternatives = rows(name, options.method, plain if asked else saving.work)
    two_stage = None if used else methods.get(TwoStage.name)
    bound, best = _bounds(two_stage, known) if isinstance(two_stage, TwoStage) else (None, None)
    caveats = (*known.caveats, *(used.caveats() if used else ()))
    seen = dataclasses.replace(known, kurtoses=used.kurtoses()) if used else known
    shaped = known.goal.layout.shaped
    return Plan(
        n_samples=chosen.n_samples,
        core_hours=chosen.core_hours,
        wall_time=chosen.wall_time,
        method=options.method,
        abs_tol=known.goal.layout.without_units("abs_tol", options.abs_tol),
        structure=known.goal.layout,
        rel_tol=options.rel_tol,
        alpha=options.alpha,
        costs=tuple(costs),
        alternatives=tuple(alternatives),
        gain=saving.gain() if saving else None,
        bound=bound,
        best_bound=best,
        mean=shaped(known.means),
        std=shaped(known.stds),
        kurtosis=shaped(known.kurtoses),
        sample_time=known.sample_time,
        workers=workers,
        n_pilot=known.n_pilot,
        seed=known.seed,
        warnings=(*options.warnings(), *caveats, *_cautions(options, seen, chosen.n_samples)),
    )


def _kurtosis_max(method: Method, goal: Goal) -> float | None:
    return method.start(goal).report(0, Sums()).kurtosis_max


def _applicable(options: Options, known: Evidence) -> dict[str, Method]:
    """The chosen method first, then the others that could run, under its kurtosis bound."""
    kurtosis = max(_kurtosis_max(options.method, known.goal) or Sequential().kurtosis_max, 1)
    others: list[Method] = [Sequential(kurtosis)]
    if options.on_failure != "skip":
        others += [TwoStage(kurtosis), CLT(), *map(registry.resolve, known.decays)]
    methods = {options.method.name: options.method}
    for method in others:
        methods.setdefault(method.name, method)
    return methods


def _neighbours(goal: Goal) -> Iterator[tuple[float, Goal]]:
    for factor in FACTORS:
        targets = [Target(t.output, factor * t.abs_tol, factor * t.rel_tol) for t in goal.targets]
        if all(t.rel_tol < 1 and 0 < t.abs_tol + t.rel_tol < math.inf for t in targets):
            yield factor, dataclasses.replace(goal, targets=tuple(targets))


def _bounds(method: TwoStage, known: Evidence) -> tuple[Bound | None, Bound | None]:
    targets = known.goal.targets
    if any(target.rel_tol for target in targets):
        return None, None
    ratio = max(known.stds[target.output] / target.abs_tol for target in targets)
    # Every output's variance estimate must stay low, so they share beta as they do alpha.
    alpha, beta = known.goal.alpha / len(targets), BETA / len(targets)
    if (samples := two_stage_cost.cost_bound(method, ratio, alpha, beta)) >= NEVER:
        return None, None
    kurtosis, n_sigma, inflation = first_stage.complete(
        method.kurtosis_max, method.n_sigma, method.inflation, first_stage.stage_level(alpha)
    )
    bound = Bound(samples, BETA, kurtosis, n_sigma, inflation)
    best = two_stage_cost.cheapest(max(kurtosis, 1), ratio, alpha, beta, method.floor)
    return bound, min(bound, Bound(best.cost, BETA, kurtosis, best.n_sigma, best.inflation))


def _cautions(options: Options, known: Evidence, n_samples: int | None) -> Iterator[str]:
    goal = known.goal
    for target in goal.targets:
        if not aim(target, known.means[target.output]):
            yield f"the mean of {goal.layout.label(target.output)} is 0, so add an abs_tol"
            break
    if n_samples is not None and n_samples > goal.budget:
        remedy = "raise max_samples" if goal.max_samples is None else "widen seed_range"
        if options.method.sequence and n_samples > MAX_POINTS:
            remedy = f"the sequence itself ends at {MAX_POINTS:,}"
        yield f"the run needs more than its default budget of {goal.budget:,} samples; {remedy}"
    limit = _kurtosis_max(options.method, goal) or math.inf
    if heavy := [t.output for t in goal.targets if known.kurtoses[t.output] > limit]:
        yield (
            f"the pilot's kurtosis for {goal.layout.label(heavy[0])} is "
            f"{known.kurtoses[heavy[0]]:.3g}, above the assumed {limit:.3g}, so the run would not "
            "be guaranteed; plan with a larger kurtosis_max, or with Bounded(low, high)"
        )
