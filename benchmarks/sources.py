"""Distributions for the benchmarks that drive a rule with sums, and without the engine."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy import optimize

from distmc.methods.base import Goal, Method, Report
from distmc.samples.sums import Moments, Sums

Draw = Callable[[np.random.Generator, int], np.ndarray]
Source = Callable[[np.random.Generator, int], Sums]


def follow(
    method: Method, goal: Goal, source: Source, seed: int, clock: float = math.inf
) -> tuple[int, Report]:
    """Run a rule to its end, or to the index `clock`: its sample count and its report."""
    rng, rule = np.random.default_rng(seed), method.start(goal)
    count, sums = 0, Sums()
    while count < clock and (wanted := rule.ask()) is not None:
        stop = int(min(wanted, clock))
        count, sums = stop, sums + source(rng, stop - count)
        if count == wanted:
            rule.tell(sums)
    return count, rule.report(count, sums)


def values(draw: Draw) -> Source:
    return lambda rng, n: Sums.fast(draw(rng, n).reshape(n, -1))


def events(p: float) -> Source:
    """Samples of 0 or 1, drawn as their binomial count."""
    return lambda rng, n: Sums([Moments(n, 0, *[int(rng.binomial(n, p))] * 4)])


def gaussian(rng: np.random.Generator, n: int) -> Sums:
    """Standard Gaussian samples. Over 4,096 are given a Gaussian's shape, and not drawn singly."""
    if n <= 4096:
        return Sums.fast(rng.standard_normal((n, 1)))
    m, v = Fraction(rng.normal(0, n**-0.5)), Fraction(rng.chisquare(n - 1) / n)
    raw = m, m * m + v, m**3 + 3 * m * v, m**4 + 6 * m * m * v + 3 * v * v
    return Sums([Moments(n, -60, *(round(n * s * 2 ** (60 * p)) for p, s in enumerate(raw, 1)))])


def lognormal(rng: np.random.Generator, n: int) -> np.ndarray:
    """With a kurtosis of 34, a mean of 0 and a standard deviation of 1."""
    return (rng.lognormal(0, 0.8, n) - math.exp(0.32)) / math.sqrt(
        math.exp(0.64) * math.expm1(0.64)
    )


def spike_chance(kurtosis: float) -> float:
    """The p at which Bernoulli(p) has this kurtosis, which is 1/(p(1 − p)) − 3."""
    return (1 - math.sqrt(1 - 4 / (kurtosis + 3))) / 2


def jumps(p: float, sign: int) -> Draw:
    """A Gaussian plus a jump of chance p, with mean 0, deviation 1 and kurtosis 50."""
    pq = p * (1 - p)
    size = sign * optimize.brentq(lambda j: 3 + pq * (1 - 6 * pq) * j**4 - 50, 0, 1e4)
    noise = math.sqrt(1 - pq * size * size)
    return lambda rng, n: noise * rng.standard_normal(n) + size * ((rng.random(n) < p) - p)
