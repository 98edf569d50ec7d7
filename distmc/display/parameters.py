"""The table of a simulator's parameters, as the terminal and the report show it."""

from __future__ import annotations

import math
from collections.abc import Mapping

from distmc.display import formatting
from distmc.simulators.parameter_summary import N_DRAWS, Summary

HEADINGS = ("Parameter", "Range", "Mean", "Std. deviation")


def rows(parameters: Mapping[str, Summary]) -> list[tuple[str, str, str, str]]:
    """The cells under `HEADINGS`, as plain text."""
    return [
        (name, _range(summary), _figure(summary["mean"]), _figure(summary["std"]))
        for name, summary in parameters.items()
    ]


def table(parameters: Mapping[str, Summary]) -> str:
    lines = [HEADINGS, *rows(parameters)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _range(summary: Summary) -> str:
    low, high = summary["min"], summary["max"]
    if low == high:
        return (
            f"always {_figure(low)}" if summary["exact"] else f"{_figure(low)} in {N_DRAWS} draws"
        )
    if not summary["exact"]:
        return f"{_figure(low, 3)} to {_figure(high, 3)} in {N_DRAWS} draws"
    if math.isfinite(low):
        return (
            f"{_figure(low)} to {_figure(high)}" if high < math.inf else f"{_figure(low)} or more"
        )
    return f"{_figure(high)} or less" if high < math.inf else "unbounded"


def _figure(value: float, digits: int = 5) -> str:
    return formatting.figure(value, digits) if math.isfinite(value) else "none"
