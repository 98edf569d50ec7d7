"""Cost of the guarantee

The samples that each method uses for the same guarantee, kurtosis ≤ 50, over 400 seeds. distmc's
rules are fed sums directly. QMCPy's `CubMCG` has 3 seeds, and the `n_init` that covers that
kurtosis. σ/ε is the standard deviation over the tolerance. The CLT column knows σ and guarantees
nothing. A target is the most that a figure should be.

The third table has the median half-width, in units of σ/√n, of Gaussian runs that end before any
tolerance is met: those with a budget alone, and those that the clock stops at half their forecast.
The last has `plan`'s forecasts for other kurtosis bounds, at α = 0.05.
"""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.common import checked, table
from benchmarks.sources import Source, events, follow, gaussian, lognormal, spike_chance, values
from distmc import Bounded, Sequential, TwoStage
from distmc.methods.base import Goal, Method, Target
from distmc.methods.fixed_size import clt_size
from distmc.methods.forecast import samples_needed

SEEDS = 400
QMCPY_PILOT = {0.05: 20_469, 0.01: 104_441}
GAUSSIAN = {
    # α and σ/ε: the first release's median, and the target if there is one.
    (0.05, 2): (512, 440),
    (0.05, 5): (752, 620),
    (0.05, 10): (1_620, 1_120),
    (0.05, 20): (4_732, 2_850),
    (0.05, 100): (92_274, 57_000),
    (0.05, 1000): (4_967_968, 5_000_000),
    (0.01, 5): (984, None),
    (0.01, 20): (6_541, None),
    (0.01, 100): (129_770, None),
    (0.01, 1000): (9_162_272, None),
}
RATIOS = 5, 20, 100, 1000
BUDGETS = {500: None, 1000: 3.5, 3000: 2.6}
HALF_WAY = {10: 7.9, 20: 4.4, 100: 3.6}
"""By σ/ε, the first release's half-width at the same count."""


class Case(NamedTuple):
    name: str
    method: Method
    source: Source
    target: Target
    released: tuple[int, int]
    """The first release's median and 99th percentile."""
    most: float = math.inf
    """The target for the median."""


def noisy_spike(rng: np.random.Generator, n: int) -> np.ndarray:
    """Its first samples mostly show only the noise, which has a seventh of the variance."""
    p = spike_chance(50)
    spikes = (rng.random(n) < p) / math.sqrt(p * (1 - p))
    return (spikes + 0.4 * rng.standard_normal(n)) / math.hypot(1, 0.4)


def cases() -> list[Case]:
    default, unit, p = Sequential(), Bounded(0, 1), spike_chance(50)
    skewed, beta = values(lognormal), values(lambda rng, n: rng.beta(2, 18, n))
    spike, std, coin = events(p), math.sqrt(p * (1 - p)), "Bernoulli({}), {}".format
    return [
        Case("Gaussian, κ = 10, σ/ε = 20", Sequential(10), gaussian, Target(0, 0.05), (3_995, 0)),
        Case("Lognormal, σ/ε = 5", default, skewed, Target(0, 0.2), (741, 927)),
        Case("Lognormal, σ/ε = 20", default, skewed, Target(0, 0.05), (4_880, 6_643)),
        Case("Spike, σ/ε = 5", default, spike, Target(0, std / 5), (763, 984)),
        Case("Spike, σ/ε = 20", default, spike, Target(0, std / 20), (5_033, 7_516)),
        Case("Spike, σ/ε = 100", default, spike, Target(0, std / 100), (92_274, 116_501)),
        Case(
            "Spike in noise, σ/ε = 20",
            default,
            values(noisy_spike),
            Target(0, 0.05),
            (5_033, 9_928),
        ),
        *(
            Case(name, unit, source, target, released, 1.05 * design)
            for name, source, target, released, design in [
                (coin(0.5, "abs_tol=0.01"), events(0.5), Target(0, 0.01), (22_185, 22_531), 13_313),
                (
                    coin(0.01, "rel_tol=0.1"),
                    events(0.01),
                    Target(0, 0, 0.1),
                    (101_267, 118_283),
                    59_790,
                ),
                (
                    coin(1e-4, "rel_tol=0.2"),
                    events(1e-4),
                    Target(0, 0, 0.2),
                    (2_973_194, 3_693_939),
                    1.81e6,
                ),
                ("Beta(2, 18), abs_tol=0.002", beta, Target(0, 0.002), (14_608, 15_783), 8_504),
                (coin(0.02, "abs_tol=0.01"), events(0.02), Target(0, 0.01), (5_436, 6_958), 1_645),
                ("No event, abs_tol=0.001", events(0), Target(0, 0.001), (4_184, 4_184), 4_519),
            ]
        ),
    ]


def counts(method: Method, goal: Goal, source: Source) -> tuple[float, float, float]:
    """The median, the 99th percentile and the greatest of the sample counts."""
    found = [follow(method, goal, source, seed)[0] for seed in range(SEEDS)]
    return tuple(np.quantile(found, [0.5, 0.99, 1]))


def whole(*numbers: float | None) -> list[str]:
    return [f"{number:,.0f}" if number else "–" for number in numbers]


def qmcpy_count(alpha: float, ratio: int) -> str:
    import qmcpy

    found = []
    for seed in range(3):
        uniform = qmcpy.IIDStdUniform(1, seed=seed)
        normal = qmcpy.CustomFun(qmcpy.Gaussian(uniform), lambda x: x[..., 0])
        rule = qmcpy.CubMCG(normal, abs_tol=1 / ratio, alpha=alpha, n_init=QMCPY_PILOT[alpha])
        try:
            with warnings.catch_warnings(action="ignore"):
                found.append(rule.integrate()[1].n_total)
        except Exception as error:
            return f"raises {type(error).__name__}"
    return f"{np.median(found):,.0f}"


def gaussian_row(setting: tuple[float, int]) -> tuple[bool, list[object]]:
    (alpha, ratio), (released, most) = setting, GAUSSIAN[setting]
    goal, clt = Goal((Target(0, abs_tol=1 / ratio),), alpha), clt_size(1 / ratio, alpha)
    middle, high, _ = counts(Sequential(), goal, gaussian)
    others = *whole(counts(TwoStage(), goal, gaussian)[0]), qmcpy_count(alpha, ratio)
    row = [alpha, ratio, *whole(clt, middle, high), f"{middle / clt:.2f}", *whole(most), *others]
    return middle <= min(most or math.inf, 1.03 * released), row


def case_row(number: int) -> tuple[bool, bool, list[object]]:
    name, method, source, target, released, most = cases()[number]
    middle, high, greatest = counts(method, Goal((target,)), source)
    most, tail = min(most, 1.03 * released[0]), 1.1 * released[1]
    row = [name, type(method).__name__, *whole(middle, most, high, tail, greatest)]
    return middle <= most, high <= (tail or math.inf), row


def forecast_row(kurtosis: int) -> list[object]:
    method, goals = Sequential(kurtosis), [Goal((Target(0, 1 / ratio),)) for ratio in RATIOS]
    forecasts = (samples_needed(method, goal, [0], [1]) for goal in goals)
    return [kurtosis, *whole(method.start(goals[0]).earliest, *forecasts)]


def width_row(setting: tuple[int | None, int | None]) -> tuple[bool, list[object]]:
    budget, ratio = setting
    goal = Goal((Target(0, 1 / ratio if ratio else 0),), max_samples=budget)
    n = budget or samples_needed(Sequential(), goal, [0], [1]) // 2
    reports = [follow(Sequential(), goal, gaussian, seed, n)[1] for seed in range(SEEDS)]
    sides = [np.abs(np.subtract(r.intervals[0], r.averaged[0].mean)).max() for r in reports]
    width = np.median(sides) * math.sqrt(n)
    most = BUDGETS[budget] if budget else 1.25 * HALF_WAY[ratio]
    end = "The budget" if budget else f"The clock, at σ/ε = {ratio}"
    row = [end, f"{n:,}", f"{width:.2f}", f"{most:.2f}" if most else "–"]
    return width <= (most or math.inf), row


def run() -> str:
    ends = [(budget, None) for budget in BUDGETS] + [(None, ratio) for ratio in HALF_WAY]
    with ProcessPoolExecutor(2) as pool:
        cheap, first = zip(*pool.map(gaussian_row, GAUSSIAN), strict=True)
        medians, tails, second = zip(*pool.map(case_row, range(len(cases()))), strict=True)
        narrow, third = zip(*pool.map(width_row, ends), strict=True)
    checked("each median within its target, and 1.03 times the released", all(cheap + medians))
    checked("each tail in the second table within 1.1 times the released", all(tails))
    checked("each half-width within its target", all(narrow))
    high = "99th percentile"
    figures = ["CLT", "Sequential, median", high, "Median / CLT", "Target"]
    return "\n\n".join(
        [
            table(["α", "σ/ε, Gaussian", *figures, "TwoStage", "QMCPy"], first),
            table(["α = 0.05", "Method", "Median", "Target", high, "Its target", "Most"], second),
            table(["Ended by", "n", "Half-width", "Target"], third),
            table(
                ["kurtosis_max", "Fewest that prove anything", *(f"σ/ε = {r}" for r in RATIOS)],
                map(forecast_row, (10, 50, 200, 1000)),
            ),
        ]
    )
