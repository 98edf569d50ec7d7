"""All that the page shows of a result, as JSON.

Python applies a state to build a report. The browser applies the same state when the reader picks
another output, and each new one that the dashboard sends.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

from distmc.display import html
from distmc.display.estimates import Estimate, estimates, foremost, limiting, shortened
from distmc.display.page import sections, series
from distmc.display.page.axes import Changes

if TYPE_CHECKING:
    from distmc.result import Result

MAX_PLOTTED = 40
"""How many outputs have plots of their own. Each adds some 25 kB to the page."""
MAX_LIVE_ROWS = 1000


class State(TypedDict):
    page: Changes
    outputs: dict[str, Changes]
    """For each choice in the menu of outputs."""
    default: str


def state_of(result: Result, live: bool = False) -> State:
    outputs = estimates(result)
    several = len(outputs) > 1
    curve = result.layout.kind == "array" and len(outputs) > 3
    plotted, default = _plotted(result, outputs)
    rows = MAX_LIVE_ROWS if live else len(outputs)
    title = "Details of the output"
    if len(plotted) < len(outputs):
        title += f" ({len(plotted)} of the {len(outputs):,} have plots)"
    options = [[str(output.index), shortened(output.name, 60)] for output in plotted]
    page: Changes = {
        "headline": {"text": sections.headline(result, outputs, live)},
        "table": {
            "visible": several,
            "text": html.estimate_table(outputs, rows) if several else "",
        },
        "profile.card": {"visible": curve},
        "profile.caption": {"text": sections.profile_caption()},
        **series.profile(outputs if curve else []),
        "menu": {"visible": several, "title": title, "options": options},
        "throughput.caption": {"text": sections.throughput_caption(result)},
        **series.throughput(result),
        "repetition": {"text": sections.repetition(result)},
    }
    details = {str(output.index): _details(result, output) for output in plotted}
    return {"page": page, "outputs": details, "default": str(default.index)}


def _plotted(result: Result, outputs: list[Estimate]) -> tuple[list[Estimate], Estimate]:
    """The outputs that get plots, and the one shown first: that which most needs a look."""
    slowest = limiting(outputs)
    bound = result.kurtosis_max or float("inf")
    suspects = [o for o in outputs if o.kurtosis > bound and not o.report_only]
    wanted = [*suspects[: MAX_PLOTTED // 2], slowest, *foremost(outputs, MAX_PLOTTED)]
    indices = list(dict.fromkeys(output.index for output in wanted))[:MAX_PLOTTED]
    return [outputs[index] for index in sorted(indices)], wanted[0]


def _details(result: Result, output: Estimate) -> Changes:
    histogram = result.histogram
    if histogram is not None and result.layout.kind != "number":
        named = result.layout.kind == "dict"
        histogram = histogram[result.layout.names[output.index] if named else output.index]
    convergence = series.convergence(result, output)
    drawn = {name for name, model in convergence.items() if any(model.get("data", {}).values())}
    return {
        **convergence,
        **series.distribution(histogram, output),
        "interval.caption": {"text": sections.interval_caption(result, output, drawn)},
        "width.caption": {"text": sections.width_caption(output, drawn)},
        "histogram.caption": {"text": sections.histogram_caption(result, histogram)},
        "tails": {"text": sections.tails(result, output)},
    }
