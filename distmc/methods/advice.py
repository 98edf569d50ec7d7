"""The words of the methods' warnings and doubts, and the signs in the samples that prompt them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from distmc.checks import real_number
from distmc.methods.base import Goal
from distmc.methods.intervals import aim, before_rounding
from distmc.methods.search import NEVER
from distmc.samples.sums import Moments, Sums

_ROUNDING = 4  # In spacings of floats.


def checked_kurtosis(value: object) -> float:
    """A user's kurtosis bound. No distribution has a kurtosis below 1."""
    return real_number("kurtosis_max", value, math.nextafter(1, 0))


def kurtosis_assumption(kurtosis: float) -> str:
    # A derived bound is rounded down, so that the words claim no more than is proved.
    return f"kurtosis ≤ {math.floor(round(min(kurtosis, 1e300) * 1000, 6)) / 1000:.12g}"


def name_outputs(goal: Goal, outputs: Sequence[int]) -> str:
    """The first of some outputs, and how many more there are."""
    others = len(outputs) - 1
    more = f" (and {others:,} other{'s' * (others > 1)})" if others else ""
    return goal.layout.label(outputs[0]) + more


class Advice:
    """A rule's warnings, of which each kind is given once."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.warnings: list[str] = []
        self._given: set[str] = set()

    def give(self, kind: str, message: str) -> None:
        if kind not in self._given:
            self._given.add(kind)
            self.warnings.append(message)

    def check_kurtosis(self, kurtosis: float, remedy: str) -> None:
        if kurtosis < 3:
            self.give(
                "kurtosis",
                f"the guarantee needs {kurtosis_assumption(kurtosis)}, which excludes even a "
                f"Gaussian (kurtosis 3); {remedy}",
            )

    def check_forecast(self, forecast: int) -> None:
        if forecast > self.goal.budget:
            need = "far more" if forecast >= NEVER else f"about {forecast:,}"
            self.give(
                "budget",
                f"the tolerance is forecast to need {need} samples, but the budget is "
                f"{self.goal.budget:,}; raise max_samples or loosen the tolerance",
            )

    def check_spacing(self, total: Sums) -> None:
        """Warn of a tolerance that no float near the mean can be shown to meet."""
        outputs = []
        for target in self.goal.targets:
            moments = total[target.output]
            width = aim(target, moments.mean)
            if width and not moments.constant and not before_rounding(width, moments.mean):
                outputs.append(target.output)
        if outputs:
            mean = total[outputs[0]].mean
            self.give(
                "spacing",
                f"the tolerance of {name_outputs(self.goal, outputs)} cannot be met, because "
                f"floats near its mean of {mean:.6g} are {math.ulp(mean):.3g} apart; loosen the "
                "tolerance, or subtract a constant in the simulator",
            )

    def near_zero(self, outputs: Sequence[int], n: int) -> None:
        """Warn of those among `outputs`, whose means may be zero, that have rel_tol alone."""
        relative = {t.output for t in self.goal.targets if t.rel_tol and not t.abs_tol}
        if outputs := [output for output in outputs if output in relative]:
            self.give(
                "zero",
                f"after {n:,} samples the mean of {name_outputs(self.goal, outputs)} cannot be "
                "told from zero, so rel_tol alone may never be met; add an abs_tol",
            )


def maybe_zero(goal: Goal, total: Sums) -> list[int]:
    """The outputs whose means lie within two standard errors of zero."""
    return [
        t.output
        for t in goal.targets
        if abs(total[t.output].mean) < total[t.output].std() / math.sqrt(total.n) * 2
    ]


def _steady(moments: Moments) -> bool:
    """Whether the values differ by no more than the rounding of a short calculation."""
    return moments.constant or moments.std() <= _ROUNDING * math.ulp(moments.mean)


def constant_outputs(goal: Goal, total: Sums) -> list[int]:
    return [target.output for target in goal.targets if _steady(total[target.output])]


def constant_doubt(goal: Goal, outputs: Sequence[int], n: int, total: Sums) -> tuple[str, ...]:
    """For outputs whose first n samples were identical. `total` has all the samples so far.

    `allow_constant` excuses only those that have still not varied: the others are rare events.
    """
    varied = [j for j in outputs if not _steady(total[j])]
    if not (outputs := varied if goal.allow_constant else outputs):
        return ()
    excuse = "" if varied else "; if it is meant to be constant, add allow_constant=True"
    nearly = "" if varied or total[outputs[0]].constant else " but for rounding"
    return (
        f"the first {n:,} samples of {name_outputs(goal, outputs)} were identical{nearly}, so the "
        "interval is not guaranteed: check that the simulator uses its seed or generator, and "
        f"for a rare event use Bounded(low, high){excuse}",
    )


def drift_doubt(goal: Goal, outputs: Sequence[int]) -> tuple[str, ...]:
    if not outputs:
        return ()
    return (
        f"some stretches of the samples of {name_outputs(goal, outputs)} contradict others, so the "
        "interval is not guaranteed: they seem to drift or to depend on each other, as the steps "
        "of one simulation do; make each sample a separate run",
    )


def kurtosis_doubt(goal: Goal, total: Sums, bound: float) -> tuple[str, ...]:
    observed = {target.output: total[target.output].kurtosis for target in goal.targets}
    outputs = sorted((o for o in observed if observed[o] > bound), key=lambda o: -observed[o])
    if not outputs:
        return ()
    worst = observed[outputs[0]]
    # A sample's kurtosis tends to fall short of the true one, so leave room above it.
    unit = 10 ** math.floor(math.log10(2 * worst))
    return (
        f"the observed kurtosis of {name_outputs(goal, outputs)} is {worst:.4g}, above the "
        f"assumed bound of {bound:.4g}, so the interval is not guaranteed: try "
        f"kurtosis_max={math.ceil(2 * worst / unit) * unit} with a new seed, or Bounded(low, high) "
        "if the output has known limits",
    )
