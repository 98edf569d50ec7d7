"""`Bounded` for a residual or a sum of differences, which need not keep the output's limits."""

from __future__ import annotations

import math
from collections.abc import Mapping

from distmc.methods.bounded import Bounded
from distmc.methods.intervals import Interval
from distmc.samples.outputs import Layout

_ROUNDING = 1e-12  # Of the limits' size, for the arithmetic that makes a sample.


def limits_of(method: Bounded, layout: Layout) -> list[Interval]:
    lows = layout.each("low", method.low, -math.inf)
    return list(zip(lows, layout.each("high", method.high, math.inf), strict=True))


def widened(method: Bounded, layout: Layout, added: Mapping[int, Interval]) -> Bounded:
    """The method for samples to whose outputs something between these limits has been added."""
    limits = limits_of(method, layout)
    for output, (least, greatest) in added.items():
        low, high = limits[output]
        slack = _ROUNDING * max(map(abs, (low, high, least, greatest)))
        limits[output] = low + least - slack, high + greatest + slack
    lows, highs = zip(*limits, strict=True)
    return Bounded(layout.plain(lows), layout.plain(highs))
