"""What each plot shows, as changes to the empty plots of plots.py."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from distmc.display import formatting
from distmc.display.page.axes import Changes, Linear, logarithmic

if TYPE_CHECKING:
    from distmc.display.estimates import Estimate
    from distmc.result import Histogram, Result

MAX_POINTS = 120
_TIME_UNITS = {1: "second", 60: "minute", 3600: "hour"}


class _Point(NamedTuple):
    n: int
    mean: float
    low: float
    high: float

    @property
    def width(self) -> float:
        """Infinite or NaN while there is no interval."""
        return max(self.mean - self.low, self.high - self.mean)

    def __str__(self) -> str:
        value = formatting.figure(self.mean, 6)
        if math.isfinite(self.width):
            value = " ± ".join(formatting.plus_minus(self.mean, self.low, self.high))
        return f"{value} after {formatting.count(self.n, 'sample')}"


def convergence(result: Result, output: Estimate, noun: str) -> Changes:
    """The plots of the interval and of its half-width."""
    i = output.index
    past = {
        m.n_samples: _Point(m.n_samples, m.mean[i], m.low[i], m.high[i])
        for m in result.history[:: len(result.history) // MAX_POINTS + 1]
        if m.n_samples < result.n_samples
    }
    now = _Point(result.n_samples, output.mean, output.low, output.high)
    points = [p for p in [*sorted(past.values()), now] if p.n and math.isfinite(p.mean)]
    return _interval(points, output, noun) | _width(points, output, result)


def _interval(points: list[_Point], output: Estimate, noun: str) -> Changes:
    # Early intervals are so wide that the last would vanish beside them.
    first = next((i for i, p in enumerate(points) if 200 * p.n >= points[-1].n), 0)
    points = points[max(first - 1, 0) :]
    bounded = [p for p in points if math.isfinite(p.width)]
    aim = [output.mean - output.tolerance, output.mean + output.tolerance]
    if output.bounded:
        reach = 8 * output.half_width
        near = (output.mean - reach, output.mean + reach)
        seen = [*(end for p in bounded for end in (p.low, p.high)), *(p.mean for p in points)]
        shown = [min(max(value, near[0]), near[1]) for value in seen]
    else:
        shown = [p.mean for p in points]
    rough = [output.approximate_width] if output.approximate else []
    y = Linear.around([*shown, *aim, *(output.mean + side * w for w in rough for side in (-1, 1))])
    ends = [points[0].n, points[-1].n] if points else []
    lines = aim if points and output.tolerance else []
    blank = ends and (not bounded or bounded[0].n > ends[0])
    return {
        **logarithmic("interval.x", ends, 0.02),
        **y.changes("interval.y", noun),
        "interval.mean": _data(
            x=[p.n for p in points], y=[y(p.mean) for p in points], tip=list(map(str, points))
        ),
        **_unless(bool(points), "interval", "No samples"),
        "interval.last": _data(x=ends[1:], y=[y(p.mean) for p in points[-1:]]),
        "interval.band": _data(
            x=[p.n for p in bounded],
            low=[y(p.low) for p in bounded],
            high=[y(p.high) for p in bounded],
        ),
        "interval.final": _data(
            x=[p.n for p in bounded[-1:]],
            low=[y(p.low) for p in bounded[-1:]],
            high=[y(p.high) for p in bounded[-1:]],
        ),
        "interval.approximate": _data(
            x=[ends[1] for _ in rough],
            low=[y(output.mean - width) for width in rough],
            high=[y(output.mean + width) for width in rough],
        ),
        "interval.tolerance": _data(y=list(map(y, lines))),
        "interval.blank": _data(
            left=ends[:1] if blank else [],
            right=[bounded[0].n if bounded else ends[1]] if blank else [],
            low=[y.low] if blank else [],
            high=[y.high] if blank else [],
        ),
    }


def _width(points: list[_Point], output: Estimate, result: Result) -> Changes:
    points = [p for p in points if 0 < p.width < math.inf]
    xs, widths = [p.n for p in points], [p.width for p in points]
    aim = [output.tolerance] if 0 < output.tolerance < math.inf and points else []
    ahead: list[float] = []
    # With several outputs the forecast is for the slowest, so it may not be for this one.
    if aim and len(result.layout) == 1 and result.status != "converged":
        forecast = result.n_forecast or 0
        ahead = [xs[-1], float(forecast)] if xs[-1] < forecast < 1e30 else []
    if output.report_only:
        reason = "This output is only reported, with no interval"
    else:
        reason = "The interval has no width" if output.bounded else "No interval yet"
    return {
        **logarithmic("width.x", xs + ahead, 0.02),
        **logarithmic("width.y", widths + aim, 0.08),
        "width.line": _data(x=xs, y=widths, tip=list(map(str, points))),
        "width.last": _data(x=xs[-1:], y=widths[-1:]),
        "width.tolerance": _data(y=aim),
        "width.forecast": _data(x=ahead, y=[widths[-1], *aim] if ahead else []),
        **_unless(bool(points), "width", reason),
    }


def distribution(histogram: Histogram | None, output: Estimate) -> Changes:
    edges, counts = histogram or ((), ())
    # Few samples need wider bins, unless they take only a few values.
    most = max(12, min(64, 2 * math.isqrt(sum(counts))))
    while len(counts) > most and sum(map(bool, counts)) > 12:
        counts = tuple(sum(counts[j : j + 2]) for j in range(0, len(counts), 2))
        edges = (*edges[:-1:2], edges[-1])
    x = Linear.around([*edges[:1], *edges[-1:]])
    bins = [(a, b, n) for (a, b), n in zip(pairwise(edges), counts, strict=True) if n]
    least = (x.high - x.low) / 150  # A constant's bin is one float wide.
    total, tallest = sum(counts), max(counts, default=1)
    return {
        **x.changes("histogram.x", "value of a sample"),
        "histogram.y.range": {"start": -0.015 * tallest, "end": 1.08 * tallest},
        "histogram.bars": _data(
            left=[x(a) for a, _, _ in bins],
            right=[max(x(b), x(a) + least) for a, b, _ in bins],
            top=[n for _, _, n in bins],
            tip=[
                f"{n:,} ({formatting.share(n, total)}) in {formatting.bounds(a, b)}"
                for a, b, n in bins
            ],
        ),
        "histogram.mean": _data(x=[x(output.mean)] if bins and math.isfinite(output.mean) else []),
        **_unless(bool(bins), "histogram", "No samples"),
    }


def throughput(result: Result) -> Changes:
    """The rate between milestones, joined where they are too close to give a steady one."""
    marks = [(0.0, 0)]
    for m in result.history:
        gap = min(m.elapsed - marks[-1][0], result.elapsed - m.elapsed)
        if gap > result.elapsed / 25 and marks[-1][1] < m.n_evaluated < result.n_evaluated:
            marks.append((m.elapsed, m.n_evaluated))
    if result.elapsed > 0 and result.n_evaluated:
        marks.append((result.elapsed, result.n_evaluated))
    spans = [(t0, t1, (n1 - n0) / (t1 - t0)) for (t0, n0), (t1, n1) in pairwise(marks)]
    peak = max((rate for _, _, rate in spans), default=1.0)
    per = next((unit for unit in _TIME_UNITS if peak * unit >= 1), 3600)
    unit = next((unit for unit in reversed(_TIME_UNITS) if result.elapsed >= 3 * unit), 1)
    return {
        "throughput.x.range": {"start": 0, "end": result.elapsed / unit or 1},
        "throughput.x.axis": {"axis_label": f"{_TIME_UNITS[unit]}s since the start"},
        "throughput.y.range": {"start": 0, "end": 1.1 * peak * per},
        "throughput.y.axis": {"axis_label": f"samples per {_TIME_UNITS[per]}"},
        "throughput.bars": _data(
            left=[start / unit for start, _, _ in spans],
            right=[end / unit for _, end, _ in spans],
            top=[rate * per for _, _, rate in spans],
            tip=[formatting.rate(rate) for _, _, rate in spans],
        ),
        **_unless(bool(spans), "throughput", "No samples were evaluated by this call"),
    }


def _unless(drawn: bool, plot: str, reason: str) -> Changes:
    """Hide a plot that has nothing to draw, and give the reason in its place."""
    return {plot: {"visible": drawn}, f"{plot}.absent": {"visible": not drawn, "text": reason}}


def _data(**columns: list[Any]) -> dict[str, Any]:
    return {"data": columns}
