"""Cost of the guarantee

The samples that each method uses for the same guarantee, kurtosis ≤ 50, on a Gaussian: over 400
seeds for distmc's rules, which are fed sums drawn from their exact laws, and 3 for QMCPy's
`CubMCG`, with the `n_init` that covers that kurtosis. The CLT column knows σ and guarantees
nothing. A target is the rule's cost when every sample variance equals σ², or for `Bounded` its
design figure.
"""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import numpy as np

from benchmarks.common import table, verdict
from benchmarks.coverage import Source, events, follow, values
from distmc import Bounded, Sequential, TwoStage
from distmc.methods.base import Goal, Method, Target
from distmc.methods.fixed_size import clt_size
from distmc.samples.sums import Moments, Sums

SEEDS = 400
SEQUENTIAL_TARGETS = {
    (0.05, 5): 752,
    (0.05, 20): 4_660,
    (0.05, 100): 92_274,
    (0.05, 1000): 4_967_968,
    (0.01, 5): 984,
    (0.01, 20): 6_541,
    (0.01, 100): 127_774,
    (0.01, 1000): 9_162_272,
}
QMCPY_PILOT = {0.05: 20_469, 0.01: 104_441}
BOUNDED_CASES = [
    ("Bernoulli(0.5)", events(0.5), Target(0, abs_tol=0.01), 22_185),
    ("Bernoulli(0.01)", events(0.01), Target(0, rel_tol=0.1), 99_710),
    ("Bernoulli(0.0001)", events(1e-4), Target(0, rel_tol=0.2), 2_882_416),
    ("Beta(2, 18)", values(lambda rng, n: rng.beta(2, 18, n)), Target(0, abs_tol=0.002), 14_384),
    ("No event", events(0), Target(0, abs_tol=0.001), 4_184),
    ("Bernoulli(0.02)", events(0.02), Target(0, abs_tol=0.01), None),
]


def gaussian(rng: np.random.Generator, n: int) -> Sums:
    """The first two sums of n standard Gaussian samples, which are all that decide a count."""
    total = round(rng.normal(0, math.sqrt(n)) * 2**40)
    deviations = round(rng.chisquare(n - 1) * 4**40) if n > 1 else 0
    return Sums([Moments(n, -40, total, deviations + math.ceil(Fraction(total * total, n)))])


def counts(method: Method, goal: Goal, source: Source) -> tuple[float, float, float]:
    """The median, the 99th percentile and the greatest of the sample counts."""
    found = [follow(method, goal, source, seed)[0] for seed in range(SEEDS)]
    return tuple(np.quantile(found, [0.5, 0.99, 1]))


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


def sequential_row(setting: tuple[float, int]) -> tuple[float, list[object]]:
    alpha, ratio = setting
    goal = Goal((Target(0, abs_tol=1 / ratio),), alpha)
    middle, high, _ = counts(Sequential(), goal, gaussian)
    excess = middle / SEQUENTIAL_TARGETS[setting]
    return excess, [
        alpha,
        ratio,
        f"{clt_size(1 / ratio, alpha):,}",
        f"{middle:,.0f}",
        f"{high:,.0f}",
        f"{excess:.3f}",
        f"{counts(TwoStage(), goal, gaussian)[0]:,.0f}",
        qmcpy_count(alpha, ratio),
    ]


def bounded_row(number: int) -> tuple[float, float, list[object]]:
    name, source, target, figure = BOUNDED_CASES[number]
    middle, high, most = counts(Bounded(0, 1), Goal((target,)), source)
    tolerance = f"abs_tol={target.abs_tol}" if target.abs_tol else f"rel_tol={target.rel_tol}"
    excess = middle / (figure or middle)
    row = [name, tolerance, *(f"{count:,.0f}" for count in (middle, high, most))]
    return excess, most / middle, [*row, f"{excess:.3f}" if figure else "–"]


def run() -> str:
    with ProcessPoolExecutor(2) as pool:
        excess, rows = zip(*pool.map(sequential_row, SEQUENTIAL_TARGETS), strict=True)
        bounded = pool.map(bounded_row, range(len(BOUNDED_CASES)))
        bounded_excess, spread, bounded_rows = zip(*bounded, strict=True)
    figures = ["99th percentile", "Median / target"]
    return "\n\n".join(
        [
            table(["α", "σ/ε", "CLT", "Sequential, median", *figures, "TwoStage", "QMCPy"], rows),
            verdict("Each median at most 1.05 times its target", max(excess) <= 1.05) + ".",
            table(
                ["Bounded(0, 1), α = 0.05", "Tolerance", "Median", figures[0], "Most", figures[1]],
                bounded_rows,
            ),
            verdict("Each median at most 1.1 times its target", max(bounded_excess) <= 1.1) + ".",
            verdict("No run stalls, at over twice the median", max(spread) <= 2) + ".",
        ]
    )
