"""The options of a sweep with a baseline: for each difference, and for the means beside them."""

from __future__ import annotations

import copy
from typing import cast

from distmc.methods.base import Goal, Method, Report, Rule
from distmc.methods.bounded import Bounded
from distmc.options import Options
from distmc.samples.outputs import Layout
from distmc.samples.sums import Sums

_ENDLESS = 2**62


class _Paired(Options):
    def limits(self, layout: Layout) -> None:
        """They are for the samples, which have been held to them before they are paired."""


def for_differences(options: Options) -> Options:
    paired = _Paired.__new__(_Paired)
    vars(paired).update(vars(options))
    if isinstance(options.method, Bounded):
        paired.method = cast(Method, BoundedDifference(options.method))
    return paired


def for_own_means(options: Options) -> Options:
    own = copy.copy(options)
    own.abs_tol = own.rel_tol = 0.0
    own.controls = None
    own.max_samples = options.max_samples or _ENDLESS
    own.method = cast(Method, _Reported(options.method))
    return own


class BoundedDifference:
    """`Bounded` for the difference of two samples that each keep to its limits.

    Rounding is monotone, so a rounded difference keeps to the rounded limits.
    """

    name, can_skip, sequence = Bounded.name, Bounded.can_skip, Bounded.sequence

    def __init__(self, method: Bounded) -> None:
        self._method, self.low, self.high = method, method.low, method.high

    def start(self, goal: Goal) -> Rule:
        self._method.start(goal)  # Its refusals name the user's own limits.
        return self.on(goal.layout).start(goal)

    def on(self, layout: Layout) -> Bounded:
        lows = layout.each("low", self._method.low, -float("inf"))
        highs = layout.each("high", self._method.high, float("inf"))
        spans = [high - low for low, high in zip(lows, highs, strict=True)]
        return Bounded(layout.plain([-span for span in spans]), layout.plain(spans))


class _Reported:
    """A method that claims nothing, and holds the samples to the limits of the real one."""

    def __init__(self, method: Method) -> None:
        self.name, self.can_skip, self.sequence = method.name, method.can_skip, method.sequence
        if isinstance(method, Bounded):
            self.low, self.high = method.low, method.high

    def start(self, goal: Goal) -> Rule:
        return _Watch(goal.budget)


class _Watch:
    def __init__(self, budget: int) -> None:
        self.warnings: list[str] = []
        self._budget = budget
        self._spent = False

    def ask(self) -> int | None:
        return None if self._spent else self._budget

    def tell(self, total: Sums) -> None:
        self._spent = True

    def horizon(self) -> int:
        return self._budget

    def report(self, stop: int, total: Sums) -> Report:
        return Report(0, total, {}, proved=False, converged=False, n_forecast=None)
