"""Sweeps and quantiles.

Pairing is measured on the help desk of `examples/staffing.py`, with 4 and 6 clerks against 5 and
with calls 5% and 10% shorter. Each count is the median of five seeds, for all scenarios together.
"Unpaired" gives each scenario randomness of its own, and "separate means" takes each mean to half
the tolerance, as one would by hand.

Efficiency is the run time of the samples that were used, over slots × wall time. The simulators
sleep for 50 ms on average, and the 20 scenarios' standard deviations range from 1 to 2. A few
seconds are lost at the start, and at the end, where each scenario waits for its last looks.

A study *misses* if any of its intervals does. Each kind is repeated with 2,000 seeds, at
alpha = 0.05. A quantile's cost is its median number of runs, over 200 seeds, divided by the
z²q(1 − q)/(fε)² of a rule that knows the density f.
"""

import heapq
import math
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import distmc
from benchmarks.common import checked, process_cluster, table, timed
from distmc.methods.base import Goal, Target
from distmc.methods.quantiles.rule import QuantileRule, Quantiles
from distmc.samples import stream
from distmc.samples.sums import Sums

REPEATS = 2000
QUICK = {"workers": 0, "audit": False, "progress": False}
CALLERS, ARRIVAL_RATE = 60, 4.0
Draw = Callable[[np.random.Generator, int], np.ndarray]

LAWS: dict[str, tuple[Any, Draw]] = {
    "Gaussian": (stats.norm(), lambda rng, n: rng.standard_normal(n)),
    "Lognormal": (stats.lognorm(1), lambda rng, n: rng.lognormal(size=n)),
    "Cauchy": (stats.cauchy(), lambda rng, n: rng.standard_cauchy(n)),
    "Poisson(200)": (stats.poisson(200), lambda rng, n: rng.poisson(200, n)),
}


def help_desk(rng: np.random.Generator, clerks: int = 5, length: float = 1, own: int = 0) -> float:
    """The example's samples, without the cost of ciw. `own` unpairs a scenario."""
    rng = rng.spawn(own)[-1] if own else rng
    arrivals = rng.exponential(1 / ARRIVAL_RATE, CALLERS).cumsum().tolist()
    free, waited = [0.0] * clerks, 0.0
    for arrival, need in zip(arrivals, rng.exponential(length, CALLERS).tolist(), strict=True):
        start = max(arrival, free[0])
        heapq.heapreplace(free, start + need)
        waited += start - arrival
    return waited / CALLERS


def pairing() -> str:
    def runs(scenarios: list[dict[str, float]], **keywords: Any) -> int:
        studies = (
            distmc.sweep(help_desk, scenarios, seed=s, **keywords, **QUICK) for s in range(5)
        )
        return int(statistics.median(study.n_samples for study in studies))

    rows = []
    for what, key, values, tolerance in (
        ("Clerks", "clerks", (5, 4, 6), 0.05),
        ("Shorter calls", "length", (1, 0.95, 0.9), 0.02),
    ):
        paired = [{key: value} for value in values]
        unpaired = [{key: value, "own": k} for k, value in enumerate(values)]
        counts = [runs(each, baseline=each[0], abs_tol=tolerance) for each in (paired, unpaired)]
        counts.append(runs(paired, abs_tol=tolerance / 2))
        others = [f"{count:,} ({count / counts[0]:.1f} times)" for count in counts[1:]]
        rows.append([what, tolerance, f"{counts[0]:,}", *others])
    return table(["Change", "Tolerance", "Paired", "Unpaired", "Separate means"], rows)


def run_time(rng: np.random.Generator) -> float:
    return 0.05 * rng.lognormal(-0.125, 0.5)


def efficiency() -> str:
    def sleeper(rng: np.random.Generator, std: float) -> float:
        time.sleep(0.05 * rng.lognormal(-0.125, 0.5))
        return std * rng.standard_normal()

    scenarios, rows = [{"std": std} for std in np.linspace(1, 2, 20).round(3).tolist()], []
    with process_cluster(4, 8) as client:
        for what, keywords in (
            ("20 means", {"abs_tol": 0.2}),
            ("20 means, to a finer tolerance", {"abs_tol": 0.1}),
            ("19 differences from a baseline", {"abs_tol": 0.07, "baseline": scenarios[0]}),
        ):
            sweep = partial(distmc.sweep, sleeper, scenarios, seed=1, client=client, **keywords)
            seconds, study = timed(sweep)
            longest = max(result.n_samples for result in study.values())
            spent = np.cumsum([run_time(stream.generator(1, i)) for i in range(longest)])
            share = sum(spent[result.n_samples - 1] for result in study.values()) / (32 * seconds)
            figure = f"{share:.3f} ({study.n_samples:,} samples in {seconds:.0f} s)"
            rows.append([what, figure, checked("≥ 0.90", share >= 0.9)])
    return table(["A sweep on 32 slots", "Efficiency", "Target"], rows)


def _counts(rng: np.random.Generator, n: int, x: float) -> np.ndarray:
    return rng.poisson(x, n)


def _on_cauchy(rng: np.random.Generator, n: int, x: float) -> np.ndarray:
    return rng.standard_cauchy(n) + rng.gamma(x, size=n)


# In both, x is the mean of all that differs between the scenarios.
SWEEPS = {
    "A sweep of 2 skewed differences, on shared Cauchy noise": (_on_cauchy, 1, 0.15),
    "A sweep of 3 means of Poisson counts": (_counts, None, 0.13),
}


def sweep_misses(name: str, seed: int) -> bool:
    function, baseline, tolerance = SWEEPS[name]
    simulator, scenarios = distmc.vectorized(function, batch=400), {x: {"x": x} for x in (1, 2, 3)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", distmc.DistmcWarning)  # A miss counts, doubted or not.
        study = distmc.sweep(
            simulator, scenarios, baseline=baseline, abs_tol=tolerance, seed=seed, **QUICK
        )
    return any(
        not result.interval[0] <= x - (baseline or 0) <= result.interval[1]
        for x, result in (study.differences or study).items()
    )


def driven(draw: Draw, qs: tuple[float, ...], goal: Goal, seed: int) -> tuple[QuantileRule, int]:
    """The rule of `distmc.quantile` at its end, without the engine, and its samples."""
    rule, rng, n = Quantiles(qs).start(goal), np.random.default_rng(seed), 0
    while (stop := rule.ask()) is not None:
        rule.keep(draw(rng, stop - n).astype(float)[:, None])
        rule.tell(Sums())
        n = stop
    return rule, n


def quantiles_miss(name: str, seed: int) -> bool:
    _, law_name, aim = name.split(", ")
    (law, draw), qs = LAWS[law_name], (0.25, 0.5, 0.75)
    goal = Goal((Target(0, float(law.ppf(0.6) - law.ppf(0.5))),))
    goal = goal if "tolerance" in aim else Goal((Target(0),), max_samples=500)
    rule, _ = driven(draw, qs, goal, seed)
    intervals = [found.interval for (found,) in rule.estimates()]
    return any(not a <= x <= b for x, (a, b) in zip(law.ppf(qs), intervals, strict=True))


def coverage(repeats: int = REPEATS) -> str:
    cases = [(sweep_misses, name) for name in SWEEPS] + [
        (quantiles_miss, f"Three quartiles, {law}, {aim}")
        for law in ("Cauchy", "Poisson(200)")
        for aim in ("to a tolerance", "at 500 samples")
    ]
    rows = []
    with ProcessPoolExecutor() as pool:
        for misses, name in cases:
            rate = sum(pool.map(misses, [name] * repeats, range(repeats), chunksize=50)) / repeats
            rows.append([name, f"{rate:.2%}", checked("≤ 5%", rate <= 0.05)])
    return table(["Study", "Missed", "Target"], rows)


def quantile_cost(name: str, q: float, ideal: int) -> float:
    law, draw = LAWS[name]
    tolerance = stats.norm.ppf(0.975) * math.sqrt(q * (1 - q) / ideal) / law.pdf(law.ppf(q))
    goal = Goal((Target(0, float(tolerance)),))
    return statistics.median(driven(draw, (q,), goal, seed)[1] for seed in range(200)) / ideal


def quantile_costs() -> str:
    levels, rows = (0.5, 0.95, 0.99), []
    with ProcessPoolExecutor() as pool:
        for name in ("Gaussian", "Lognormal", "Cauchy"):
            for ideal in (2000, 20_000):
                costs = list(pool.map(quantile_cost, [name] * 3, levels, [ideal] * 3))
                figures = [f"{cost:.2f}" for cost in costs]
                rows.append([name, f"{ideal:,}", *figures, checked("≤ 2", max(costs) <= 2)])
    return table(["Law", "Runs with the density", *(f"q = {q}" for q in levels), "Target"], rows)


def run() -> str:
    return "\n\n".join([pairing(), efficiency(), coverage(), quantile_costs()])
