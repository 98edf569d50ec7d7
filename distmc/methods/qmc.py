"""Quasi-Monte Carlo with the quasi-standard error: a heuristic, with no guarantee.

This is rule (30) of Hickernell, Jiang, Liu and Owen, "Monte Carlo Algorithms Where the Integrand
Size Is Unknown". The first n = 2ᵐ points of one randomized sequence are cut into 8 consecutive
parts with means μ̂ⱼ, and

    qse = √(Σ(μ̂ⱼ − μ̂)² / (8·7)).

n doubles until `inflation`·qse is within the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, NamedTuple

from distmc.checks import real_number
from distmc.methods.advice import name_outputs
from distmc.methods.base import Goal, Report, Target
from distmc.methods.intervals import aim
from distmc.methods.search import NEVER
from distmc.samples.sequences import MAX_POINTS, point_count
from distmc.samples.sums import Moments, Sums

PARTS = 8
FIRST_LEVEL = 64  # Levels below n_min cost no samples, and give an early end something to report.


@dataclass(frozen=True)
class _QuasiMonteCarlo:
    n_min: int = 1024
    inflation: float = 1.5

    can_skip: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_min", point_count("n_min", self.n_min, least=PARTS))
        object.__setattr__(self, "inflation", real_number("inflation", self.inflation, above=0))
        if self.inflation < 1:
            raise ValueError(f"inflation must be at least 1, not {self.inflation}")

    def start(self, goal: Goal) -> Doubling:
        if goal.budget > MAX_POINTS:
            raise ValueError(
                f"max_samples must be at most {MAX_POINTS:,}, the length of the sequence, "
                f"not {goal.budget:,}"
            )
        if goal.max_samples is None and self.n_min > goal.budget:
            raise ValueError(
                f"n_min={self.n_min:,} is beyond the default budget of {goal.budget:,} samples; "
                "raise max_samples"
            )
        return Doubling(self.n_min, self.inflation, goal)


@dataclass(frozen=True)
class Sobol(_QuasiMonteCarlo):
    """Double a scrambled Sobol' sequence until its error estimate is within the tolerance.

    It needs an `Integrand` of at most 4,096 dimensions. The estimate of the error is a
    heuristic, so `alpha` plays no part and the result is never `guaranteed`; see `replicated`
    for one that is.

    Parameters
    ----------
    n_min
        The fewest points at which the run may stop: a power of two.
    inflation
        The half-width is this multiple of the quasi-standard error.

    Examples
    --------
    >>> import distmc
    >>> product = distmc.Integrand(lambda x: x.prod(axis=1), 3)
    >>> result = distmc.estimate(product, abs_tol=1e-5, method="sobol", seed=7, workers=0)
    >>> round(result.mean, 4), result.guaranteed
    (0.125, False)
    """

    name: ClassVar[str] = "sobol"
    sequence: ClassVar[str | None] = "sobol"


@dataclass(frozen=True)
class Lattice(_QuasiMonteCarlo):
    """Double a randomly shifted lattice until its error estimate is within the tolerance.

    It needs an `Integrand` of at most 1,024 dimensions, which need not be periodic. The estimate
    of the error is a heuristic, so `alpha` plays no part and the result is never `guaranteed`;
    see `replicated` for one that is.

    Parameters
    ----------
    n_min
        The fewest points at which the run may stop: a power of two.
    inflation
        The half-width is this multiple of the quasi-standard error.
    """

    name: ClassVar[str] = "lattice"
    sequence: ClassVar[str | None] = "lattice"


def standard_error(parts: Sequence[Moments]) -> float:
    """The standard error of the means of equal parts, whose size is a power of two.

    The means are exact, so it is right even where they agree to more digits than a float has.
    """
    exponent = min(part.exponent for part in parts)
    totals = [part.s1 << (part.exponent - exponent) for part in parts]
    per_point = exponent - (parts[0].n.bit_length() - 1)
    means = Moments(len(parts), per_point, sum(totals), sum(total**2 for total in totals))
    return means.std() / math.sqrt(len(parts))


class Level(NamedTuple):
    """The sums of the first 2ᵐ points, and each output's quasi-standard error."""

    total: Sums
    errors: tuple[float, ...]


class Decay:
    """How the error estimates have fallen from level to level, and what that foretells."""

    def __init__(self, n_min: int, inflation: float) -> None:
        self.n_min = n_min
        self.levels: list[Level] = []
        self._inflation = inflation

    def interval(self, target: Target) -> tuple[float, float]:
        mean = self.levels[-1].total[target.output].mean
        if not (width := self._sizes(self.levels[-1], target)[0]):
            return mean, mean
        return math.nextafter(mean - width, -math.inf), math.nextafter(mean + width, math.inf)

    def suffices(self, level: Level, targets: Sequence[Target]) -> bool:
        sizes = (self._sizes(level, target) for target in targets)
        return level.total.n >= self.n_min and all(width <= allowed for width, allowed in sizes)

    def needed(self, targets: Sequence[Target], rate: float | None = None) -> int | None:
        """The points that meet every tolerance, if errors go on falling as n^(−rate)."""
        if not self.levels:
            return None
        if met := next((level for level in self.levels if self.suffices(level, targets)), None):
            return met.total.n
        doublings = 0
        for target in targets:
            width, allowed = self._sizes(self.levels[-1], target)
            if width > allowed:
                if not allowed or math.isinf(width):
                    return None
                excess = math.log2(width) - math.log2(allowed)
                doublings = max(doublings, 1, math.ceil(excess / (rate or self._rate(target))))
        needed = max(self.n_min, self.levels[-1].total.n << doublings)
        return needed if needed < NEVER else None

    def _sizes(self, level: Level, target: Target) -> tuple[float, float]:
        """The half-width, and the largest that would meet the tolerance."""
        output = target.output
        return self._inflation * level.errors[output], aim(target, level.total[output].mean)

    def _rate(self, target: Target) -> float:
        """The decay over the last few levels, between that of independent points and the best."""
        recent = [level.errors[target.output] for level in self.levels[-5:]]
        if len(recent) < 2 or not all(0 < error < math.inf for error in recent):
            return 1.0
        rate = (math.log2(recent[0]) - math.log2(recent[-1])) / (len(recent) - 1)
        return min(max(rate, 0.5), 1.5)


class Doubling:
    """The rule. It asks for one part at a time, and reports on the last whole level."""

    def __init__(self, n_min: int, inflation: float, goal: Goal) -> None:
        self.warnings: list[str] = []
        self.decay = Decay(n_min, inflation)
        self._goal = goal
        # Points beyond the last whole power of two would not be used, so they are not drawn.
        self._last = 1 << (goal.budget.bit_length() - 1)
        self._size = min(FIRST_LEVEL, n_min, self._last)  # Of the level that is being filled.
        self._prefixes = [Sums()]  # The sums up to the end of each part of that level.
        self._converged = self._finished = False
        self._horizon = min(n_min, self._last) if goal.has_tolerance else self._last

    def ask(self) -> int | None:
        return None if self._finished else len(self._prefixes) * max(1, self._size // PARTS)

    def tell(self, total: Sums) -> None:
        self._prefixes.append(total)
        if total.n < self._size:
            return
        goal = self._goal
        if self._size >= PARTS:
            parts = [after - before for before, after in pairwise(self._prefixes)]
            by_output = zip(*(part.outputs for part in parts), strict=True)
            self.decay.levels.append(level := Level(total, tuple(map(standard_error, by_output))))
            self._converged = goal.has_tolerance and self.decay.suffices(level, goal.targets)
        self._finished = self._converged or self._size == self._last
        if not self._finished:
            self._size *= 2
            self._prefixes = self._prefixes[::2]
            # Errors seldom fall as fast as n⁻², so the run will very likely go at least this far.
            likely = (self.decay.needed(goal.targets, rate=2) or 0) // 2
            self._horizon = min(max(self._horizon, self._size, likely), self._last)
        elif not self._converged and goal.max_samples not in (None, self._last):
            self.warnings.append(
                f"the number of points is a power of two, so only {self._last:,} of "
                f"max_samples={goal.budget:,} were used; the next step is {2 * self._last:,}"
            )

    def horizon(self) -> int:
        return self._horizon

    def report(self, stop: int, total: Sums) -> Report:
        if not self.decay.levels:
            return Report(0, total, {}, proved=False, converged=False, n_forecast=None)
        level, targets = self.decay.levels[-1], self._goal.targets
        return Report(
            n_pilot=0,
            averaged=level.total,
            intervals={target.output: self.decay.interval(target) for target in targets},
            proved=False,
            converged=self._converged,
            n_forecast=self.decay.needed(targets) if self._goal.has_tolerance else None,
            doubts=self._doubts(*level),
            std_errors=dict(enumerate(level.errors)),
        )

    def _doubts(self, total: Sums, errors: Sequence[float]) -> tuple[str, ...]:
        blind = [target.output for target in self._goal.targets if not errors[target.output]]
        if self._goal.allow_constant:
            blind = [output for output in blind if not total[output].constant]
        if not blind or not (self._finished or total.n >= self.decay.n_min):
            return ()
        seen = "one value at all" if total[blind[0]].constant else "one mean in each eighth of the"
        return (
            f"{name_outputs(self._goal, blind)} has {seen} {total.n:,} points, so its error "
            "estimate is 0; if it may have a narrow peak or a step, raise n_min",
        )
