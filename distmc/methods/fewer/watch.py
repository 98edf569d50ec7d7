"""How many runs it takes to meet a rare jump that a fit, or a coarser level, does not follow.

A jump as large as the output's standard deviation σ moves the mean by ε if its chance is ε/σ. So
3σ/ε runs meet it with probability 1 − e⁻³ = 95%, and the kurtosis check can then see it. With
fewer, a near-perfect control would end a run before anything could contradict its assumption.
"""

from __future__ import annotations

from distmc.methods.base import Goal

WATCH = 3.0
_TIMED_SAMPLES = 10_000  # What a run that only the clock ends is taken to reach.


def reach(goal: Goal) -> int:
    """The most samples that a run can be expected to have."""
    return goal.budget if goal.has_tolerance or goal.max_samples else _TIMED_SAMPLES
