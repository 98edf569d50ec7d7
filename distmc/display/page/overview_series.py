"""What an overview shows, as changes to the empty plots of plots.py."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

from distmc.display import text
from distmc.display.estimates import Estimate, printable, shortened
from distmc.display.html import escape
from distmc.display.page.axes import Changes, Linear
from distmc.display.page.overviews import Overview, Point

_PLOTS = {"points": "profile", "curve": "profile", "dates": "timeline", "names": "forest"}
# After the page's blue come Okabe and Ito's colours, which suit any colour vision.
_COLOURS = ("#1f62c4", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2430", "#8792a2")
_MAX_LEGEND = 12
_MAX_TIPS = 10_000
_ROW_PIXELS = 40
_COLUMNS = {
    "means": "x y size colour tip",
    "intervals": "x0 y0 x1 y1 colour alpha",
    "lines": "xs ys colour",
    "bands": "xs ys colour alpha",
    "names": "x y name",
    "zero": "at",
}


def changes(overview: Overview | None) -> Changes:
    """Draw one overview in the plot that suits it, and hide the others."""
    shown = _PLOTS[overview.form] if overview else ""
    found: Changes = {plot: {"visible": plot == shown} for plot in _PLOTS.values()}
    found["profile.card"] = {"visible": overview is not None}
    if overview is None:
        return found
    points = [point for trace in overview.traces.values() for point in trace]
    ends = [end for point in points for end in (point.output.mean, *_interval(point.output))]
    value = Linear.around([*ends, *[0.0] * (overview.noun == "difference")])
    units = {point.output.unit for point in points}
    label = overview.noun + (
        f" ({printable(unit)})" if len(units) == 1 and (unit := units.pop()) else ""
    )
    data: dict[str, dict[str, list[Any]]] = {
        name: {column: [] for column in columns.split()} for name, columns in _COLUMNS.items()
    }
    data["zero"]["at"] = [value(0.0)] * (overview.noun == "difference")
    if overview.form == "names":
        found |= value.changes("forest.x", label)
        found["forest"]["height"] = 60 + _ROW_PIXELS * len(points)
        found["forest.y.range"] = {"start": len(points) + 0.4, "end": 0.3}
        _draw(overview, data, float, value)
        _turn_on_its_side(data, points, value)
    else:
        found |= value.changes(f"{shown}.y", label)
        place, axis = _horizontal(overview, points, shown)
        found |= axis
        _draw(overview, data, place, value)
    found |= {f"{shown}.{name}": {"data": columns} for name, columns in data.items()}
    return found | {"profile.caption": {"text": _caption(overview, points)}}


def _horizontal(
    overview: Overview, points: list[Point], plot: str
) -> tuple[Callable[[float], float], Changes]:
    xs, label = [point.x for point in points], shortened(overview.axis, 60)
    if overview.form == "dates":
        start, end = min(xs, default=0.0), max(xs, default=0.0)
        margin = (end - start) / 50 or 1.0
        return float, {
            f"{plot}.x.range": {"start": start - margin, "end": end + margin},
            f"{plot}.x.axis": {"axis_label": _no_tex(label)},
        }
    x = Linear.around(xs)
    whole = x.unit == 1 and all(float(each).is_integer() for each in xs)
    return x, x.changes(f"{plot}.x", _no_tex(label)) | {
        f"{plot}.x.ticker": {"min_interval": int(whole)}
    }


def _draw(
    overview: Overview,
    data: dict[str, dict[str, list[Any]]],
    place: Callable[[float], float],
    value: Linear,
) -> None:
    def add(name: str, **columns: Any) -> None:
        for column, item in columns.items():
            data[name][column].append(item)

    count = sum(map(len, overview.traces.values()))
    for colour, trace in zip(_colours(len(overview.traces)), overview.traces.values(), strict=True):
        known = [point for point in trace if math.isfinite(point.output.mean)]
        size = 7 if len(trace) <= 30 else 4 if len(trace) <= 100 else 2
        for point in known if count <= _MAX_TIPS else ():
            tip = f"{point.label} {point.output} {text.caveat(point.output)}".strip()
            y = value(point.output.mean)
            add("means", x=place(point.x), y=y, size=size, colour=colour, tip=tip)
        if overview.form != "names" and not overview.axis.startswith("scenario,"):
            ys = [value(point.output.mean) for point in known]
            add("lines", xs=[place(point.x) for point in known], ys=ys, colour=colour)
        # Between the points of a sweep nothing is known, so only a curve has a band.
        for kind, group in itertools.groupby(known, lambda point: _kind(point.output)):
            run = [(place(p.x), *map(value, _interval(p.output))) for p in group] if kind else []
            strong = kind == "interval"
            if len(run) > 1 and overview.form in ("curve", "dates"):
                xs, lows, highs = zip(*run, strict=True)
                outline = {"xs": [*xs, *xs[::-1]], "ys": [*lows, *highs[::-1]]}
                add("bands", **outline, colour=colour, alpha=0.3 if strong else 0.12)
                continue
            for x, low, high in run:
                alpha = 0.6 if strong else 0.25
                add("intervals", x0=x, y0=low, x1=x, y1=high, colour=colour, alpha=alpha)


def _turn_on_its_side(
    data: dict[str, dict[str, list[Any]]], points: list[Point], value: Linear
) -> None:
    for name, pairs in (("means", [("x", "y")]), ("intervals", [("x0", "y0"), ("x1", "y1")])):
        for first, second in pairs:
            data[name][first], data[name][second] = data[name][second], data[name][first]
    data["names"] = {
        "x": [value.low] * len(points),
        "y": [point.x for point in points],
        "name": [shortened(point.label, 44) for point in points],
    }


def _kind(output: Estimate) -> str:
    return "interval" if output.bounded else "approximate interval" if output.approximate else ""


def _interval(output: Estimate) -> tuple[float, ...]:
    if output.approximate:
        return output.mean - output.approximate_width, output.mean + output.approximate_width
    return (output.low, output.high) if output.bounded else ()


def _colours(count: int) -> list[str]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    from bokeh.palettes import Viridis256

    return [Viridis256[230 * k // (count - 1)] for k in range(count)]


def _caption(overview: Overview, points: list[Point]) -> str:
    keys = [f'<i class="dot"></i>{overview.noun}']
    kinds = {_kind(point.output) for point in points}
    marks = {"interval": "band", "approximate interval": "band faint"}
    keys += [f'<i class="{mark}"></i>{kind}' for kind, mark in marks.items() if kind in kinds]
    if overview.noun == "difference":
        keys.append('<i class="zero"></i>no difference')
    named = list(zip(_colours(len(overview.traces)), overview.traces, strict=True))
    step = math.ceil(len(named) / _MAX_LEGEND) or 1
    keys += [
        f'<i class="line" style="border-color:{colour}"></i>{escape(shortened(name, 40))}'
        for colour, name in named[::step]
        if name
    ]
    legend = "".join(f"<span>{key}</span>" for key in keys)
    return f'<h2>{escape(overview.title)}</h2><p class="legend">{legend}</p>'


def _no_tex(label: str) -> str:
    """Bokeh reads TeX in an axis label. A joiner inside each delimiter keeps it text."""
    for delimiter in ("$$", r"\(", r"\["):
        label = label.replace(delimiter, f"{delimiter[0]}\u2060{delimiter[1]}")
    return label
