"""Coverage

How often each rule misses, over 2,000 seeded runs a case at alpha = 0.05. A run misses if the true
mean of any output lies outside its interval, or if it claims to have converged with an error above
the tolerance. Runs whose samples raised a doubt count like the rest. The rules are fed exact sums
directly, without the engine. The last two columns give the same problem to the unguaranteed `CLT`,
with its defaults and with the textbook pilot of 30.
"""

import math
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.common import table, verdict
from distmc import CLT, Bounded, Sequential, TwoStage
from distmc.methods.base import Goal, Method, Report, Target
from distmc.samples.outputs import Layout
from distmc.samples.stream import Cells
from distmc.samples.sums import Moments, Sums

REPEATS = 2000
ALPHA = 0.05

Source = Callable[[np.random.Generator, int], Sums]


def follow(method: Method, goal: Goal, source: Source, seed: int) -> tuple[int, Report]:
    """Run a rule to its end on the sums that `source` draws: its sample count and its report."""
    rng, rule = np.random.default_rng(seed), method.start(goal)
    count, sums = 0, Sums()
    while (wanted := rule.ask()) is not None:
        count, sums = wanted, sums + source(rng, wanted - count)
        rule.tell(sums)
    return count, rule.report(count, sums)


def values(draw: Callable[[np.random.Generator, int], np.ndarray]) -> Source:
    return lambda rng, n: Sums.fast(draw(rng, n).reshape(n, -1))


def events(p: float) -> Source:
    """Samples of 0 or 1, drawn as their binomial count."""
    return lambda rng, n: Sums([Moments(n, 0, *[int(rng.binomial(n, p))] * 4)])


def spike_chance(kurtosis: float) -> float:
    """The p at which Bernoulli(p) has this kurtosis, which is 1/(p(1 − p)) − 3."""
    return (1 - math.sqrt(1 - 4 / (kurtosis + 3))) / 2


class Case(NamedTuple):
    name: str
    method: Method
    source: Source
    mean: float
    abs_tol: float = 0.0
    rel_tol: float = 0.0
    max_samples: int | None = None
    outputs: int = 1
    batch: int | None = None


def cases() -> list[Case]:
    default, unit = Sequential(), Bounded(0, 1)
    gaussian = values(lambda rng, n: rng.standard_normal(n))
    exponential = values(lambda rng, n: rng.exponential(size=n))
    lognormal = values(lambda rng, n: rng.lognormal(0, 0.8, n))
    student = values(lambda rng, n: rng.standard_t(5, n))
    negative = values(lambda rng, n: -rng.exponential(size=n))
    ten = values(lambda rng, n: rng.exponential(size=(n, 10)))
    p, rare = spike_chance(50), spike_chance(1000)
    return [
        Case("Gaussian", default, gaussian, 0, 0.1),
        Case("Exponential", default, exponential, 1, 0.1),
        Case("Lognormal, kurtosis 34", default, lognormal, math.exp(0.32), 0.15),
        Case("Student t, 5 degrees", default, student, 0, 0.15),
        Case("Spike, kurtosis 50", default, events(p), p, 0.01),
        Case("Spike, kurtosis 50; fixed-size finish", default, events(p), p, 1e-4, batch=20_000),
        Case("Spike, kurtosis 1000", Sequential(1000), events(rare), rare, 5e-4, batch=500),
        Case("Ten exponential outputs", default, ten, 1, 0.15, outputs=10, batch=64),
        Case("Negative exponential", default, negative, -1, rel_tol=0.1),
        Case("Spike, kurtosis 50; cut short", default, events(p), p, 1e-4, max_samples=2000),
        Case("Exponential; budget alone", default, exponential, 1, max_samples=1000),
        Case("Bernoulli(0.5)", unit, events(0.5), 0.5, 0.03),
        Case("Bernoulli(0.1)", unit, events(0.1), 0.1, rel_tol=0.2),
        Case("Bernoulli(0.01)", unit, events(0.01), 0.01, 0.005),
        Case("Bernoulli(0.001)", unit, events(0.001), 0.001, rel_tol=0.3, batch=2000),
        Case("Bernoulli(0.001)", unit, events(0.001), 0.001, 5e-4, batch=500),
        Case("Bernoulli(0.01); cut short", unit, events(0.01), 0.01, 1e-4, max_samples=2000),
        Case("Spike, kurtosis 50", TwoStage(), events(p), p, 0.001),
        Case("Spike, kurtosis 50", TwoStage(), events(p), p, rel_tol=0.05),
        Case("Spike, kurtosis 50", TwoStage(), events(p), p, 5e-4, 0.05),
        Case("Spike, kurtosis 50; cut short", TwoStage(), events(p), p, 1e-4, max_samples=10**5),
    ]


def misses(case: Case, method: Method) -> tuple[float, float]:
    """The share of runs that miss, and the median sample count."""
    targets = tuple(Target(i, case.abs_tol, case.rel_tol) for i in range(case.outputs))
    layout = Layout.array(case.outputs)
    goal = Goal(targets, ALPHA, case.max_samples, layout=layout, cells=Cells(case.batch))
    tolerance = max(case.abs_tol, case.rel_tol * abs(case.mean))
    missed, counts = 0, []
    for seed in range(REPEATS):
        count, report = follow(method, goal, case.source, seed)
        counts.append(count)
        good = len(report.intervals) == case.outputs
        for output, (low, high) in report.intervals.items():
            error = abs(report.means.get(output, report.averaged[output].mean) - case.mean)
            good &= low <= case.mean <= high and (error <= tolerance or not report.converged)
        missed += not good
    return missed / REPEATS, median(counts)


def measure(number: int) -> tuple[float, list[str]]:
    case = cases()[number]
    rate, count = misses(case, case.method)
    baselines = [
        f"{misses(case, clt)[0]:.1%}" if clt.n_sigma < (case.max_samples or math.inf) else "–"
        for clt in (CLT(), CLT(n_sigma=30, inflation=1.001))
    ]
    asked = {key: getattr(case, key) for key in ("abs_tol", "rel_tol", "max_samples", "batch")}
    settings = ", ".join(f"{key}={value:g}" for key, value in asked.items() if value)
    method = type(case.method).__name__
    return rate, [case.name, method, settings, f"{count:,.0f}", f"{rate:.2%}", *baselines]


def run() -> str:
    with ProcessPoolExecutor() as pool:
        rates, rows = zip(*pool.map(measure, range(len(cases()))), strict=True)
    header = ["Case", "Method", "Settings", "Median samples", "Misses", "CLT()", "CLT, pilot of 30"]
    met = verdict("No case misses more often than alpha", max(rates) <= ALPHA)
    return f"{table(header, rows)}\n\n{met}."
