"""Lengths of time, as people type them."""

from __future__ import annotations

import re
from decimal import Decimal

DECIMAL = r"(?:\d+\.?\d*|\.\d+)"
_UNITS = {
    "us µs μs": "1e-6",
    "ms": "1e-3",
    "s sec secs second seconds": "1",
    "m min mins minute minutes": "60",
    "h hr hrs hour hours": "3600",
    "d day days": "86400",
}
_SECONDS_IN = {unit: Decimal(size) for units, size in _UNITS.items() for unit in units.split()}


def seconds_in(text: str) -> float | None:
    """Read "90s", "1.5 min", "1h30m" or a batch system's "1-12:00:00". Anything else gives None."""
    typed = text.strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", typed):
        typed = "{}d {}h {}m {}s".format(*clock.groups("0"))
    part = rf"({DECIMAL})\s*([^\W\d]+)\s*"
    if len(typed) < 100 and re.fullmatch(f"(?:{part})+", typed):
        parts = re.findall(part, typed)
        if all(unit in _SECONDS_IN for _, unit in parts):
            return float(sum(Decimal(amount) * _SECONDS_IN[unit] for amount, unit in parts))
    return None
