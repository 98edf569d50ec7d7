"""The options of a sweep with a baseline: for each difference, and for the means beside them."""

from __future__ import annotations

import copy
import math
from typing import cast

from distmc.methods.base import Goal, Method, Rule
from distmc.methods.bounded import Bounded
from distmc.methods.spend import Spend
from distmc.options import Options
from distmc.samples.outputs import Layout

_ENDLESS = 2**62


def for_differences(options: Options, layout: Layout) -> Options:
    """The options for a difference of two samples with these outputs.

    Rounding is monotone, so a rounded difference keeps to the rounded limits. A control is not
    subtracted, and keeps its own.
    """
    if not isinstance(method := options.method, Bounded):
        return options
    lows, highs = (
        layout.each("low", method.low, -math.inf),
        layout.each("high", method.high, math.inf),
    )
    controls = options.stated(layout)
    limits = [
        (low, high) if output in controls else (low - high, high - low)
        for output, (low, high) in enumerate(zip(lows, highs, strict=True))
    ]
    paired = copy.copy(options)
    paired.method = Bounded(*(layout.plain(side) for side in zip(*limits, strict=True)))
    return paired


def for_own_means(options: Options) -> Options:
    own = copy.copy(options)
    own.abs_tol = own.rel_tol = 0.0
    own.controls = None
    own.max_samples = options.max_samples or _ENDLESS
    own.method = cast(Method, _Reported(options.method))
    return own


class _Reported:
    """A method that claims nothing, and holds the samples to the limits of the real one."""

    def __init__(self, method: Method) -> None:
        self.name, self.can_skip, self.sequence = method.name, method.can_skip, method.sequence
        if isinstance(method, Bounded):
            self.low, self.high = method.low, method.high

    def start(self, goal: Goal) -> Rule:
        return Spend(goal.budget)
