"""Drive a stopping rule without the engine."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from distmc.methods.base import Goal, Report, Rule, Target
from distmc.samples.outputs import NUMBER, Layout
from distmc.samples.sums import Moments, Sums


class Outcome(NamedTuple):
    rule: Rule
    stop: int
    total: Sums
    report: Report
    horizons: list[tuple[int, int]]
    """The end of each prefix that was asked for, and the horizon at that time."""

    def mean(self, output=0):
        return self.report.means.get(output, self.report.averaged[output].mean)

    def interval(self, output=0):
        return self.report.intervals.get(output, (-math.inf, math.inf))

    def half_width(self, output=0):
        low, high = self.interval(output)
        return max(self.mean(output) - low, high - self.mean(output))

    def covers(self, mean, output=0):
        low, high = self.interval(output)
        return low <= mean <= high


def goal(abs_tol=0.0, rel_tol=0.0, outputs=1, **options):
    """The same tolerances for each output."""
    targets = tuple(Target(output, abs_tol, rel_tol) for output in range(outputs))
    return Goal(targets, layout=NUMBER if outputs == 1 else Layout.array(outputs), **options)


def drive(method, goal, source, clock=math.inf, watch=False):
    """Run to the end, or to the index `clock`. `source(n)` gives the sums of n more samples."""
    rule, stop, total, horizons = method.start(goal), 0, Sums(), []
    while stop < clock and (wanted := rule.ask()) is not None:
        assert stop < wanted <= goal.budget
        if watch:
            horizons.append((wanted, rule.horizon()))
        reached = min(wanted, clock)
        total, stop = total + source(reached - stop), reached
        if reached == wanted:
            rule.tell(total)
    return Outcome(rule, stop, total, rule.report(stop, total), horizons)


def sampled(draw, seed=0):
    """A source of `draw(rng, n)`, in which a row with a NaN is a skipped sample."""
    rng = np.random.default_rng(seed)

    def source(n):
        values = np.asarray(draw(rng, n), float).reshape(n, -1)
        values = values[~np.isnan(values).any(axis=1)]
        return Sums.fast(values) if len(values) else Sums()

    return source


def _sums(n, *powers):
    """The sums of n samples from their first four power sums, on a grid of 2⁻⁸⁰."""
    scaled = (round(Fraction(s) * 2 ** (80 * p)) for p, s in enumerate(powers, 1))
    return Sums([Moments(n, -80, *scaled)])


def _from_moments(n, mean, squares):
    """Sums with this mean and sum of squared deviations, no skewness and a kurtosis of 3."""
    m, v = Fraction(mean), Fraction(squares) / n
    raw = m, m * m + v, m**3 + 3 * m * v, m**4 + 6 * m * m * v + 3 * v * v
    return _sums(n, *(n * moment for moment in raw))


def ideal(mean=0.0, std=1.0):
    """A source whose every stretch has exactly this mean and variance."""
    return lambda n: _from_moments(n, mean, n * std * std)


def gaussian(seed, mean=0.0, std=1.0):
    """Gaussian samples at no cost: their mean and variance are drawn from their exact laws."""
    rng = np.random.default_rng(seed)

    def source(n):
        squares = std * std * rng.chisquare(n - 1) if n > 1 else 0.0
        return _from_moments(n, rng.normal(mean, std / math.sqrt(n)), squares)

    return source


def bernoulli(seed, p):
    """Samples of 0 or 1 at no cost, from their binomial count."""
    rng = np.random.default_rng(seed)
    return lambda n: Sums([Moments(n, 0, *[int(rng.binomial(n, p))] * 4)])
