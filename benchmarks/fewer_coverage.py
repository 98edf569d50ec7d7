"""How often controls and levels miss. The real pilots and rules are driven without the engine."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks import fewer_problems as problems
from distmc import Bounded, Sequential
from distmc.engine.fewer.sources import KnownMeans, inputs_of
from distmc.methods.base import Goal, Method, Report, Target
from distmc.methods.fewer.controlled import ControlledRule
from distmc.methods.fewer.level_pilot import LevelPilot, method_for
from distmc.methods.fewer.pricing import Pricing
from distmc.methods.fewer.terms import Points
from distmc.samples.outputs import Layout
from distmc.samples.sums import Sums

REPEATS, JUMP_REPEATS = 2000, 200
KURTOSIS_REPEATS, KURTOSIS_SAMPLES = 100, 100_000


class Trial(NamedTuple):
    missed: bool
    doubted: bool
    runs: float
    kurtosis: float = math.nan


def judged(report: Report, target: Target, mean: float, runs: float) -> Trial:
    (low, high), error = report.intervals[0], abs(report.averaged[0].mean - mean)
    within = error <= max(target.abs_tol, target.rel_tol * abs(mean))
    return Trial(not (low <= mean <= high and within), bool(report.doubts), runs)


def follow(rule: ControlledRule, draw: Callable[[int], np.ndarray]) -> tuple[int, Report]:
    count, total = 0, Sums()
    while (wanted := rule.ask()) is not None:
        rule.observe(rows := draw(wanted - count))
        count, total = wanted, total + Sums.deferred(rows)
        rule.tell(total)
    return count, rule.report(count, total)


class Inputs:
    """A model's inputs as a source of controls, drawn many at a time."""

    def __init__(self, model: problems.Model) -> None:
        self.stated: dict[int, float] = {}
        self.variables, self._model = inputs_of(model.black_box(), int).variables, model

    def start(self, seed: int) -> None:
        self._rng, self._taken = np.random.default_rng(seed), 0
        self._x = self._model.draw(self._rng, 1000)
        self._fitted = np.empty((0, 1))

    def draw(self, n: int) -> np.ndarray:
        self._taken += n
        while len(self._x) < self._taken:
            self._x = np.concatenate([self._x, self._model.draw(self._rng, len(self._x))])
        return self._model.f(*self._x[self._taken - n : self._taken].T)[:, None]

    def points(self, start: int, rows: np.ndarray) -> Points:
        return Points(self.variables, self._x[start : start + len(rows)], ranked=False)

    def fitted(self, fits: list, start: int, rows: np.ndarray) -> np.ndarray:
        if len(self._fitted) < len(self._x):
            self._fitted = fits[0].at(self.points(0, self._x))[:, None]
        return self._fitted[start : start + len(rows)]


def with_parameters(model: problems.Model, rel_tol: float) -> Callable[[int], Trial]:
    target, source = Target(0, rel_tol=rel_tol), Inputs(model)
    pricing = Pricing(Sequential(), Goal((target,)))
    x = model.draw(np.random.default_rng(REPEATS), KURTOSIS_SAMPLES)
    y, points = model.f(*x.T), Points(source.variables, x, ranked=False)

    def trial(seed: int) -> Trial:
        source.start(seed)
        rule = ControlledRule(pricing, source)
        count, report = follow(rule, source.draw)
        made = judged(report, target, model.mean, count)
        if seed >= KURTOSIS_REPEATS:
            return made
        residuals = y - rule.fits[0].at(points) if rule.fits else y
        return made._replace(kurtosis=stats.kurtosis(residuals, fisher=False))

    return trial


def with_known_mean(
    both: Callable[..., np.ndarray], means: tuple[float, float], abs_tol: float, method: Method
) -> Callable[[int], Trial]:
    target, layout = Target(0, abs_tol), Layout.array(2)
    pricing = Pricing(method, Goal((target,), layout=layout))

    def trial(seed: int) -> Trial:
        rule = ControlledRule(pricing, KnownMeans(layout, {1: means[1]}))
        count, report = follow(rule, functools.partial(both, np.random.default_rng(seed)))
        return judged(report, target, means[0], count)

    return trial


def with_levels(
    payoff: Callable[..., np.ndarray], levels: list[int], mean: float, abs_tol: float
) -> Callable[[int], Trial]:
    goal, method = Goal((Target(0, abs_tol),)), Sequential()

    def trial(seed: int) -> Trial:
        def runs(lane: int, level: int, n: int, call: int) -> np.ndarray:
            return payoff(np.random.default_rng([seed, lane, call]), n, levels[level])

        pilot = LevelPilot(method, goal, [2.0**k for k in levels], False, [None] * len(levels))
        stages = [[] for _ in levels]
        while (sizes := pilot.ask()) is not None:
            for level, (size, made) in enumerate(zip(sizes, stages, strict=True)):
                while 128 * len(made) < size:
                    made.append(runs(0, level, 128, len(made)))
            pilot.tell([np.concatenate(m)[:n, None] for m, n in zip(stages, sizes, strict=True)])
        allocation = pilot.allocation.runs
        rule = method_for(method, goal, len(allocation)).start(goal)
        count, total = 0, Sums()
        while (wanted := rule.ask()) is not None:
            n, combined = wanted - count, 0.0
            for pair, each in allocation.items():
                fine, *coarse = (runs(pair.fine + 1, k, n * each, count) for k in pair.levels)
                combined += (fine - sum(coarse)).reshape(n, each).mean(axis=1)
            count, total = wanted, total + Sums.deferred(combined[:, None])
            rule.tell(total)
        return judged(rule.report(count, total), goal.targets[0], mean, count)

    return trial


def call_and_price(rng: np.random.Generator, n: int) -> np.ndarray:
    w = problems.increments(rng, n, 0)
    return np.column_stack([problems.payoff(w), problems.milstein(w)])


def two_events(rng: np.random.Generator, n: int) -> np.ndarray:
    return 1.0 * (rng.random((n, 1)) < [0.3, 0.31])


def cases() -> dict[tuple[str, str], Callable[[], Callable[[int], Trial]]]:
    """By model and settings."""
    call_means = problems.milstein_means(0)[0], problems.SPOT * (1 + problems.RATE)
    price, chance = problems.milstein_means(4)
    fitted = [(problems.BEAM, 1e-3), (problems.NOISY, 1e-2), (problems.RATIO, 1e-3)]
    return {
        **{
            (model.name, f"parameters, rel_tol={tol:g}"): functools.partial(
                with_parameters, model, tol
            )
            for model, tol in [*fitted, (problems.STEP, 1.5e-3), (problems.THRESHOLD, 1e-3)]
        },
        ("A call, on its share's price", "known mean, abs_tol=0.5"): lambda: with_known_mean(
            call_and_price, call_means, 0.5, Sequential()
        ),
        ("An event, on a like event", "known mean, Bounded, abs_tol=0.01"): lambda: with_known_mean(
            two_events, (0.3, 0.31), 0.01, Bounded(0, 1)
        ),
        ("A call, 1 to 16 steps", "3 levels, abs_tol=0.2"): lambda: with_levels(
            problems.call, [0, 2, 4], price, 0.2
        ),
        ("A digital option, 1 to 16 steps", "3 levels, abs_tol=0.01"): lambda: with_levels(
            problems.digital, [0, 2, 4], chance, 0.01
        ),
    }


def measure(number: int) -> list[str]:
    (name, settings), make = list(cases().items())[number]
    repeats = JUMP_REPEATS if "jump" in name else REPEATS
    missed, doubted, runs, kurtoses = np.array(list(map(make(), range(repeats)))).T
    known = kurtoses[~np.isnan(kurtoses)]
    shares = missed.mean(), (missed * (1 - doubted)).mean(), doubted.mean()
    light = f"{(known <= 50).mean():.0%}" if len(known) else "–"
    return [name, settings, f"{np.median(runs):,.0f}", *(f"{s:.2%}" for s in shares), light]
