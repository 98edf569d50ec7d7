"""The page's Bokeh plots, empty. series.py fills them, finding their models by name."""

from __future__ import annotations

from typing import Any

from bokeh.models import (
    AdaptiveTicker,
    ColumnDataSource,
    CustomJSTickFormatter,
    FixedTicker,
    HoverTool,
    NoOverlap,
    Range1d,
)
from bokeh.plotting import figure

HEIGHT = 250
FONT = "system-ui, sans-serif"
# page.css repeats these in its legends.
BLUE, PALE, AMBER, INK, GREY = "#1f62c4", "#b9d3f5", "#b86e00", "#1c2430", "#5b6675"

_GRID = "#e4e7ec"
_SHORT_TICK = """
const size = Math.abs(tick)
const round = (value) => Number(value.toPrecision(6))
if (size >= 1e12 || (size > 0 && size < 1e-4)) return round(tick).toExponential().replace("+", "")
for (const [unit, suffix] of [[1e9, "G"], [1e6, "M"], [1e3, "k"]])
  if (size >= unit) return round(tick / unit) + suffix
return String(round(tick))
"""


def interval() -> Any:
    plot = _plot("interval", "samples", "", log="x")
    blank = _source("interval.blank", "left right low high")
    plot.quad("left", "right", "high", "low", source=blank, color="#eef0f3", level="image")
    plot.varea("x", "low", "high", source=_source("interval.band", "x low high"), color=PALE)
    _whiskers(plot, "interval.final", BLUE)
    _whiskers(plot, "interval.approximate", "#8792a2")
    _tolerance(plot, "interval.tolerance")
    _trace(plot, "interval.mean", "interval.last")
    return plot


def width() -> Any:
    plot = _plot("width", "samples", "half-width", log="xy")
    _tolerance(plot, "width.tolerance")
    forecast = _source("width.forecast", "x y")
    plot.line("x", "y", source=forecast, color=BLUE, line_width=2, line_dash="dotted")
    _trace(plot, "width.line", "width.last")
    return plot


def histogram() -> Any:
    plot = _plot("histogram", "", "samples")
    _bars(plot, "histogram.bars")
    plot.yaxis.ticker = _whole_numbers()
    plot.vspan(x="x", source=_source("histogram.mean", "x"), line_color=INK, line_width=1.5)
    return plot


def throughput() -> Any:
    plot = _plot("throughput", "", "")
    _bars(plot, "throughput.bars")
    return plot


def overview(name: str) -> Any:
    """The "profile" is along a number, the "timeline" along dates, and the "forest" by name."""
    plot = _plot(name, "", "", dates=name == "timeline")
    plot.height = 300
    zero = {"source": _source(f"{name}.zero", "at"), "line_color": INK, "line_dash": "dashed"}
    if name == "forest":
        plot.vspan(x="at", **zero)
        plot.ygrid.visible = False
        plot.update(left=[], min_border_left=4)
    else:
        plot.hspan(y="at", **zero)
    if name == "timeline":
        plot.xaxis.major_label_policy = NoOverlap(min_distance=8)
    if name == "profile":
        plot.xaxis.ticker = _whole_numbers()
        plot.xaxis.ticker.name = "profile.x.ticker"
    bands = _source(f"{name}.bands", "xs ys colour alpha")
    plot.patches("xs", "ys", source=bands, fill_color="colour", fill_alpha="alpha", line_color=None)
    lines = _source(f"{name}.lines", "xs ys colour")
    plot.multi_line("xs", "ys", source=lines, color="colour", line_width=1.2)
    intervals = _source(f"{name}.intervals", "x0 y0 x1 y1 colour alpha")
    plot.segment(
        "x0", "y0", "x1", "y1", source=intervals, color="colour", alpha="alpha", line_width=4
    )
    names = _source(f"{name}.names", "x y name")
    plot.hspan(y="y", source=names, line_color=_GRID, level="underlay")
    plot.text(
        "x",
        "y",
        "name",
        source=names,
        y_offset=-7,
        text_font={"value": FONT},
        text_font_size="12.5px",
        text_color=INK,
    )
    means = _source(f"{name}.means", "x y size colour tip")
    _hover(plot, plot.scatter("x", "y", size="size", source=means, color="colour"), "mouse")
    return plot


def _plot(name: str, x_label: str, y_label: str, log: str = "", dates: bool = False) -> Any:
    plot: Any = figure(
        name=name,
        height=HEIGHT,
        sizing_mode="stretch_width",
        tools="",
        toolbar_location=None,
        outline_line_color=None,
        min_border_right=14,
        min_border_left=58,
        # Bokeh leaves traces of its first, narrower drawing in the first column of pixels.
        styles={"clip-path": "inset(0 0 0 1px)"},
        x_range=Range1d(start=1, end=10, name=f"{name}.x.range"),
        y_range=Range1d(start=1, end=10, name=f"{name}.y.range"),
        x_axis_type="datetime" if dates else "log" if "x" in log else "linear",
        y_axis_type="log" if "y" in log else "linear",
    )
    sides = (
        ("x", plot.xaxis[0], plot.xgrid[0], x_label),
        ("y", plot.yaxis[0], plot.ygrid[0], y_label),
    )
    for side, axis, grid, label in sides:
        axis.update(
            name=f"{name}.{side}.axis",
            axis_label=label,
            axis_label_text_font=FONT,
            axis_label_text_font_size="12px",
            axis_label_text_font_style="normal",
            axis_label_text_color=GREY,
            major_label_text_font=FONT,
            major_label_text_color=GREY,
            axis_line_color="#c9cfd8" if side == "x" else None,
            major_tick_line_color="#c9cfd8" if side == "x" else None,
            major_tick_in=0,
            major_tick_out=4,
            minor_tick_line_color=None,
        )
        grid.grid_line_color = _GRID if side == "y" else None
        if side in log:
            axis.ticker = FixedTicker(ticks=[], name=f"{name}.{side}.ticker")
        else:
            axis.ticker.desired_num_ticks = 5
        if side in log or (side == "y" and name in ("histogram", "throughput")):
            axis.formatter = CustomJSTickFormatter(code=_SHORT_TICK)
    return plot


def _source(name: str, columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns.split()}, name=name)


def _trace(plot: Any, line: str, last: str) -> None:
    _hover(plot, plot.line("x", "y", source=_source(line, "x y tip"), color=BLUE, line_width=2))
    plot.scatter("x", "y", source=_source(last, "x y"), color=BLUE, size=7)


def _tolerance(plot: Any, name: str) -> None:
    plot.hspan(
        y="y", source=_source(name, "y"), line_color=AMBER, line_width=1.5, line_dash="dashed"
    )


def _whiskers(plot: Any, name: str, colour: str) -> None:
    source = _source(name, "x low high")
    plot.segment("x", "low", "x", "high", source=source, color=colour, line_width=3)


def _bars(plot: Any, name: str) -> None:
    """The outline keeps a bar of one sample in a million in sight."""
    source = _source(name, "left right top tip")
    bars = plot.quad(
        "left", "right", "top", 0, source=source, fill_color=PALE, line_color="#6b9be0"
    )
    _hover(plot, bars)


def _hover(plot: Any, renderer: Any, mode: Any = "vline") -> None:
    plot.add_tools(HoverTool(renderers=[renderer], tooltips="@tip", mode=mode))


def _whole_numbers() -> AdaptiveTicker:
    return AdaptiveTicker(min_interval=1, desired_num_ticks=5)
