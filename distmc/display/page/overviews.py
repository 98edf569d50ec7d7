"""The plot of many estimates at once: a curve, a sweep's scenarios, or several quantiles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from distmc.display.estimates import Estimate, printable, shortened
from distmc.display.quantile import QuantileView
from distmc.display.study import Row, StudyView, name_of
from distmc.display.view import View

if TYPE_CHECKING:
    from distmc.samples.outputs import Layout

MAX_BY_NAME = 40
_SHORTEST_CURVE = 4
_MAX_GROUPS = 8


class Point(NamedTuple):
    x: float
    label: str
    output: Estimate


class Overview(NamedTuple):
    title: str
    noun: str
    """What the estimates are."""
    traces: dict[str, list[Point]]
    """By the name that the legend gives each."""
    axis: str = ""
    form: str = "points"
    """"points" along a number, "names" one below another, or a "curve", or one of "dates"."""


def overviews(view: View) -> Iterator[Overview]:
    """Those that suit an outcome, the most wanted first."""
    if isinstance(view, StudyView):
        if view.paired:
            yield from _of_study(view, "difference")
        yield from _of_study(view, "mean")
    elif isinstance(view, QuantileView):
        yield from _of_quantiles(view)
    else:
        yield from _curves(view.run.layout, "mean", {"": view.outputs})


def _curves(layout: Layout, noun: str, rows: dict[str, list[Estimate]]) -> Iterator[Overview]:
    for curve in layout.curves:
        if len(curve.x) >= _SHORTEST_CURVE:
            traces = {
                name: sorted(
                    (
                        Point(x, " ".join(filter(None, [name, row[j].name])), row[j])
                        for x, j in zip(curve.x, curve.outputs, strict=True)
                    ),
                    key=lambda point: point.x,
                )
                for name, row in rows.items()
                if len(row) == len(layout)
            }
            title = shortened(printable(curve.name), 60) if curve.name else "Every output"
            axis = printable(curve.axis) if curve.axis else "" if curve.dates else "position"
            yield Overview(title, noun, traces, axis, "dates" if curve.dates else "curve")


def _alone(layout: Layout) -> list[int]:
    """The outputs that no curve shows."""
    curves = [curve for curve in layout.curves if len(curve.x) >= _SHORTEST_CURVE]
    return sorted(set(range(len(layout))).difference(*(curve.outputs for curve in curves)))


def _of_quantiles(view: QuantileView) -> Iterator[Overview]:
    layout = view.run.layout
    rows = {
        q: [panel.output for panel in row] for q, row in zip(view.qs, view.by_level, strict=True)
    }
    yield from _curves(layout, "quantile", {f"q = {q!r}": row for q, row in rows.items()})
    for j in _alone(layout) if len(rows) > 1 else ():
        points = [Point(q, f"q = {q!r}", rows[q][j]) for q in sorted(rows)]
        yield Overview(
            shortened(points[0].output.name, 60) or "Quantiles", "quantile", {"": points}, "q"
        )


def _of_study(view: StudyView, noun: str) -> Iterator[Overview]:
    study, by_name = view.study, dict[Any, list[Estimate]]()
    for row in view.rows:
        if (output := _figure(row, noun)) is not None:
            by_name.setdefault(row.name, []).append(output)
    layout = max((result.layout for result in study.values()), key=len)
    suffix = f" minus {name_of(study.baseline, 30)}" if noun == "difference" else ""
    lead = "Each scenario" + suffix
    axis, places = _places(study.scenarios)
    for j in _alone(layout):
        shown = {name: row[j] for name, row in by_name.items() if len(row) == len(layout)}
        if not shown:
            continue
        named = shortened(next(iter(shown.values())).name, 60)
        title = f"{named}: {lead[0].lower()}{lead[1:]}" if named else lead
        traces: dict[str, list[Point]] = {}
        for number, (name, output) in enumerate(shown.items(), 1):
            group, x = places[name] if axis else ("", number)
            traces.setdefault(group, []).append(Point(x, name_of(name), output))
        for points in traces.values():
            points.sort(key=lambda point: point.x)
        form = "points" if axis or len(shown) > MAX_BY_NAME else "names"
        yield Overview(title, noun, traces, axis or "scenario, in the order given", form)
    rows = {name_of(name, 200): row for name, row in by_name.items()}
    for curve in _curves(layout, noun, rows):
        yield curve._replace(title=f"{curve.title}: {lead[0].lower()}{lead[1:]}")


def _figure(row: Row, noun: str) -> Estimate | None:
    if noun == "mean":
        return row.own
    if row.difference is None:  # The baseline differs from itself by exactly nothing.
        return replace(row.own, mean=0.0, low=0.0, high=0.0, abs_tol=0.0, rel_tol=0.0)
    return row.claim


def _places(scenarios: dict[Any, dict[str, Any]]) -> tuple[str, dict[Any, tuple[str, float]]]:
    """The number that the scenarios vary, and each one's group and value; or "" if there is none.

    Scenarios that agree in their other values make a group.
    """
    keys = list(dict.fromkeys(key for values in scenarios.values() for key in values))
    columns = {key: [values.get(key) for values in scenarios.values()] for key in keys}
    sizes = {key: len(set(map(repr, column))) for key, column in columns.items()}
    varied = sorted((key for key in keys if sizes[key] > 1), key=lambda key: -sizes[key])
    if not (axis := next((key for key in varied if _are_numbers(columns[key])), "")):
        return "", {}
    places = {
        name: (
            shortened(printable(", ".join(others)), 200) if others else "",
            float(values[axis]),
        )
        for name, values in scenarios.items()
        for others in [[f"{key}={values.get(key)}" for key in varied if key != axis]]
    }
    groups = {group for group, _ in places.values()}
    distinct = len(set(places.values())) == len(places)
    if not distinct or len(groups) > min(_MAX_GROUPS, len(places) / 2):
        return "", {}
    return printable(axis), places


def _are_numbers(column: Sequence[Any]) -> bool:
    return all(type(x) in (int, float) and abs(x) < 1e300 for x in column)
