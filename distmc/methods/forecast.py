"""Predict a run's length from the mean and the standard deviation of each output."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from distmc.methods.anytime.rule import AnytimeRule
from distmc.methods.base import Goal, Method, Target
from distmc.methods.intervals import aim
from distmc.samples.sums import Moments, Sums

HORIZON = 10**18
"""A run that needs more samples than this is said to have no end."""

_HARDEST = 3


def samples_needed(
    method: Method, goal: Goal, means: Sequence[float], stds: Sequence[float]
) -> int | None:
    """The median length of a run with no budget, or None if it has no end."""
    goal = dataclasses.replace(goal, max_samples=HORIZON)
    if not isinstance(rule := method.start(goal), AnytimeRule):
        return _rehearsed(method, goal, means, stds)
    length = max(rule.predict(means, stds), rule.earliest)
    return rule.look_from(length) if length < HORIZON else None


def _rehearsed(
    method: Method, goal: Goal, means: Sequence[float], stds: Sequence[float]
) -> int | None:
    """Where the rule stops if every stretch of samples has these means and deviations."""
    targets = _hardest(goal.targets, means, stds)
    rule = method.start(
        dataclasses.replace(
            goal,
            targets=targets,
            alpha=goal.alpha * len(targets) / len(goal.targets),  # Each keeps its share.
        )
    )
    ideal = {t.output: _gaussian(means[t.output], stds[t.output]) for t in targets}
    stop, total = 0, Sums()
    while (asked := rule.ask()) is not None:
        stop, outputs = asked, [Moments(asked)] * len(means)
        for output, moments in ideal.items():
            outputs[output] = moments(stop)
        rule.tell(total := Sums(outputs))
    return stop if rule.report(stop, total).converged else None


def _hardest(
    targets: Sequence[Target], means: Sequence[float], stds: Sequence[float]
) -> tuple[Target, ...]:
    """The few targets that are finest beside their deviations. The others do not lengthen a run."""

    def coarseness(target: Target) -> float:
        std = stds[target.output]
        return aim(target, means[target.output]) / std if std else math.inf

    return tuple(sorted(targets, key=coarseness)[:_HARDEST])


def _gaussian(mean: float, std: float) -> Callable[[int], Moments]:
    """The exact power sums of n samples whose moments are a Gaussian's."""
    unit = max(Fraction(mean).denominator, Fraction(std).denominator)
    m, v = int(Fraction(mean) * unit), int(Fraction(std) * unit) ** 2
    powers = m, m**2 + v, m**3 + 3 * m * v, m**4 + 6 * m**2 * v + 3 * v**2
    return lambda n: Moments(n, 1 - unit.bit_length(), *(n * power for power in powers))
