"""Ranges and ticks that stay legible for any floats."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

Changes: TypeAlias = dict[str, dict[str, Any]]
"""New values of properties, as strict JSON, by the name of a model on the page."""

_LARGEST = sys.float_info.max


@dataclass(frozen=True)
class Linear:
    """An axis that shows (value − offset) / unit, so that 10⁹ + noise or 10⁻³⁰⁰ has short ticks."""

    low: float
    high: float
    offset: float
    unit: float

    @classmethod
    def around(cls, values: Iterable[float]) -> Linear:
        known = [_clip(value, -_LARGEST, _LARGEST) for value in values if not math.isnan(value)]
        low, high = min(known, default=0.0), max(known, default=0.0)
        half, middle = high / 2 - low / 2, low / 2 + high / 2
        if half <= max(4 * math.ulp(middle), 1e-310):
            half = abs(middle) / 10 if abs(middle) > 1e-300 else 1.0
        power = max(math.floor(math.log10(half)), -306)
        offset = 0.0
        if half < 1e-4 * abs(middle):
            digits = max(math.floor(math.log10(abs(middle))) - power - 1, 0)
            offset = _clip(float(f"{middle:.{digits}e}"), -_LARGEST, _LARGEST)
        size = max(half, abs(middle - offset))
        unit = 1.0 if 1e-3 <= size < 1e5 else float(f"1e{max(math.floor(math.log10(size)), -306)}")
        centre, reach = (middle - offset) / unit, 1.06 * (half / unit)
        return cls(centre - reach, centre + reach, offset, unit)

    def __call__(self, value: float) -> float:
        """Where a value is drawn. One far outside is brought near enough for a canvas."""
        margin = 100 * (self.high - self.low)
        return _clip((value - self.offset) / self.unit, self.low - margin, self.high + margin)

    def changes(self, name: str, label: str) -> Changes:
        if self.offset:
            label += f" {'−' if self.offset > 0 else '+'} {abs(self.offset)}".removesuffix(".0")
        if self.unit != 1:
            label += f", in units of {self.unit:.0e}"
        return {
            f"{name}.range": {"start": self.low, "end": self.high},
            f"{name}.axis": {"axis_label": label},
        }


def logarithmic(name: str, values: Iterable[float], margin: float = 0.0) -> Changes:
    """A logarithmic axis around positive values, with a `margin` as a share of its length."""
    powers = [_clip(math.log10(value), -320, 308) for value in values] or [0.0, 1.0]
    low, high = min(powers), max(powers)
    extra = max(margin * (high - low), (0.8 - (high - low)) / 2)
    low, high = max(low - extra, -322), min(high + extra, 308.2)
    steps = (1,) if high - low > 2.6 else (1, 2, 5) if high - low > 1.2 else (1, 2, 3, 5)
    decades = range(math.floor(low), math.ceil(high) + 1, math.ceil((high - low) / 7))
    ticks = [float(f"{step}e{decade}") for decade in decades for step in steps]
    start, end = 10**low, 10**high
    return {
        f"{name}.range": {"start": start, "end": end},
        f"{name}.ticker": {"ticks": [tick for tick in ticks if start <= tick <= end]},
    }


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
