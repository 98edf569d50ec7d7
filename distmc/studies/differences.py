"""Making the estimator's result for paired samples into the result of a difference."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from distmc.methods.advice import name_outputs
from distmc.methods.base import Goal
from distmc.methods.intervals import tolerance
from distmc.options import Options
from distmc.result import FIGURES, Result

_REWORDINGS = {
    "check that the simulator uses its seed or generator": (
        "the scenario may have no effect on it, or one too rare to have turned up"
    ),
    "the runs that succeed": "the pairs in which both runs succeed",
}


def reworded(warning: str) -> str:
    """The estimator does not know that its samples are differences."""
    for old, new in _REWORDINGS.items():
        warning = warning.replace(old, new)
    return warning


def as_difference(claim: Result, own: Result, goal: Goal, options: Options) -> Result:
    """`own` is the scenario's mean, and `goal` is the one that gave `claim`."""
    layout = claim.layout
    controls = options.stated(layout)  # They were not subtracted, so they have no figure here.
    blanked: dict[str, Any] = {
        name: layout.shaped([math.nan if j in controls else x for j, x in enumerate(row)])
        for name in (FIGURES if controls else ())
        for row in [layout.row(getattr(claim, name))]
    }
    main, *others = (claim.assumption or "").split(" and ")
    doubts = _rounding_doubt(claim, own, goal)
    return replace(
        claim,
        **blanked,
        assumption=claim.assumption and " and ".join([f"{main} for the differences", *others]),
        guaranteed=claim.guaranteed and not doubts,
        warnings=(*map(reworded, claim.warnings), *doubts),
        doubts=(*map(reworded, claim.doubts), *doubts),
        method=options.method,
    )


def _rounding_doubt(claim: Result, own: Result, goal: Goal) -> tuple[str, ...]:
    """Differences that only rounding varies are as suspect as those that never vary.

    A fixed cost with a rare benefit gives them, and their kurtosis is then that of the rounding.
    """
    if not claim.guaranteed or claim.kurtosis_max is None or goal.allow_constant:
        return ()
    means, stds, own_means, own_stds = map(
        claim.layout.row, (claim.mean, claim.std, own.mean, own.std)
    )
    outputs = []
    for target in goal.targets:
        j = target.output
        size = abs(own_means[j]) + own_stds[j] + abs(means[j])
        # A program may print only six digits. A small effect that is real varies by as much as its
        # own size and its tolerance.
        printed = min(
            1e-5 * size, 1e-3 * own_stds[j], max(tolerance(target, means[j]), abs(means[j]) / 10)
        )
        if stds[j] <= max(1e-13 * size, printed):
            outputs.append(j)
    if not outputs:
        return ()
    return (
        f"the differences in {name_outputs(goal, outputs)} varied by no more than rounding would "
        "explain, so the interval is not guaranteed: the scenario may have a further effect that "
        "is too rare to have turned up, and for that use Bounded(low, high); if the difference is "
        "meant to be constant, add allow_constant=True",
    )
