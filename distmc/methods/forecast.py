"""Predict a run's length by driving the real rule with the sums of ideal samples."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from distmc.methods.base import Goal, Method, Target
from distmc.methods.intervals import aim
from distmc.samples.stream import LARGEST_CELL, Cells
from distmc.samples.sums import Moments, Sums

HORIZON = 10**18
"""A run that needs more samples than this is said to have no end."""

_HARDEST = 3


@dataclass(frozen=True)
class _FewerLooks(Cells):
    """The real looks while they are 1/256 of the run apart or more, and that far apart after."""

    def next_look(self, index: int) -> int:
        return super().next_look(index + max(0, index // 256 - LARGEST_CELL))


def samples_needed(
    method: Method,
    goal: Goal,
    means: Sequence[float],
    stds: Sequence[float],
    ranges: Sequence[float] | None = None,
) -> int | None:
    """Where a run with no budget stops if every stretch of samples has these means and deviations.

    `ranges` are the distances between the outputs' limits, for a method that has limits.
    """
    targets = _hardest(goal.targets, means, stds)
    if ranges is not None:
        targets = tuple(dict.fromkeys(targets + _hardest(goal.targets, means, ranges)))
    rule = method.start(
        dataclasses.replace(
            goal,
            targets=targets,
            alpha=goal.alpha * len(targets) / len(goal.targets),  # Each keeps its share.
            max_samples=HORIZON,
            cells=_FewerLooks(goal.cells.batch),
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
    targets: Sequence[Target], means: Sequence[float], scales: Sequence[float]
) -> tuple[Target, ...]:
    """The few targets that are finest beside their scales. The others do not lengthen a run."""

    def coarseness(target: Target) -> float:
        scale = scales[target.output]
        return aim(target, means[target.output]) / scale if scale else math.inf

    return tuple(sorted(targets, key=coarseness)[:_HARDEST])


def _gaussian(mean: float, std: float) -> Callable[[int], Moments]:
    """The exact power sums of n samples whose moments are a Gaussian's."""
    unit = max(Fraction(mean).denominator, Fraction(std).denominator)
    m, v = int(Fraction(mean) * unit), int(Fraction(std) * unit) ** 2
    powers = m, m**2 + v, m**3 + 3 * m * v, m**4 + 6 * m**2 * v + 3 * v**2
    return lambda n: Moments(n, 1 - unit.bit_length(), *(n * power for power in powers))
