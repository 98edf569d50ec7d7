"""The refusals and warnings of a run for quantiles."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distmc.methods.base import Goal, Target
from distmc.samples.outputs import Floats

MAX_VALUES = 20_000_000
"""The most values that a run keeps: its samples times their outputs."""

_WHERE = {"both": "on both sides", "lower": "from below", "upper": "from above"}


def checked_budget(goal: Goal, qs: Sequence[float], side: str, sized: bool, least: int) -> int:
    """The most samples to take, or ValueError if they are too many or fewer than `least`."""
    outputs = len(goal.layout)
    most = MAX_VALUES // outputs
    if sized and goal.budget > most:
        each = f", which is {most:,} samples of {outputs:,} outputs" if outputs > 1 else ""
        raise ValueError(
            f"quantile keeps every value, and at most {MAX_VALUES:,} of them{each}; "
            f"lower max_samples from {goal.budget:,}"
        )
    if (budget := min(goal.budget, most)) < least:
        way_out = f"the least that would do is max_samples={least}"
        if least > most:
            way_out = f"that needs {least:,}, which is more than quantile can keep"
        jointly = len(qs) * len(goal.targets)
        what = f"{jointly:,} quantiles" if jointly > 1 else f"the {qs[0]!r} quantile"
        raise ValueError(
            f"{budget:,} samples cannot bound {what} {_WHERE[side]} with "
            f"alpha={goal.alpha:g}: {way_out}"
        )
    return budget


def beyond_budget(goal: Goal, budget: int, forecast: float) -> str:
    need = f"about {forecast:,.0f}" if forecast < 1e15 else "far more"
    limit = f"the budget is {budget:,}; raise max_samples or loosen the tolerance"
    if budget < goal.budget:
        limit = f"quantile can keep only {budget:,}; loosen the tolerance"
    return f"the tolerance is forecast to need {need} samples, but {limit}"


def obstacle(goal: Goal, q: float, target: Target, ordered: Floats, width: float) -> str | None:
    """Why an interval of this width may never be reached, if the sorted samples show a reason."""
    n, what = len(ordered), f"the {q!r} quantile of {goal.layout.label(target.output)}"
    reach = 2.5 * math.sqrt(n * q * (1 - q))
    near = ordered[max(0, math.floor(n * q - reach) - 1) : math.ceil(n * q + reach) + 1]
    if len(near) < 2:
        return None
    at = int(np.diff(near / 2).argmax())
    before, after = float(near[at]), float(near[at + 1])
    if after / 2 - before / 2 > max(width / 2, (near[-1] / 2 - near[0] / 2) / 2):
        return (
            f"{what} may be {before:.6g} or {after:.6g}, and no sample lies between them. If "
            f"exactly a share {q!r} of all samples lie below that gap, the tolerance may never be "
            f"met: set max_samples, or an abs_tol above {after / 2 - before / 2:.3g}"
        )
    if near[0] < 0 < near[-1] and not target.abs_tol:
        return f"{what} may be zero, and then rel_tol alone may never be met: add an abs_tol"
    return None
