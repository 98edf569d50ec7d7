"""All that the page shows of an outcome, as JSON.

Python applies a state to build a report. The browser applies the same state when the reader picks
from a menu, and each new one that the dashboard sends.
"""

from __future__ import annotations

import itertools
from typing import Any, TypedDict

from distmc.display.estimates import limiting, shortened
from distmc.display.kinds import view_of
from distmc.display.page import overview_series, repetition, sections, series
from distmc.display.page.axes import Changes
from distmc.display.page.overviews import overviews
from distmc.display.view import Panel, View

MAX_PLOTTED = 40
"""How many estimates have plots of their own. Each adds some 25 kB to the page."""
MAX_ROWS, MAX_LIVE_ROWS = 10_000, 1000


class State(TypedDict):
    page: Changes
    outputs: dict[str, Changes]
    """For each choice in the menu of estimates."""
    default: str
    overviews: dict[str, Changes]
    """For each choice in the menu of overviews. The default is "0"."""


def state_of(outcome: Any, live: bool = False) -> State:
    view = view_of(outcome)
    run, panels = view.run, view.panels()
    several = len(panels) > 1 or hasattr(outcome, "scenarios")
    plotted, default = _plotted(panels)
    title = f"Details of the {'output' if type(view) is View else 'estimate'}"
    if len(plotted) < len(panels):
        title += f" ({len(plotted)} of the {len(panels):,} have plots)"
    options = [[str(k), shortened(panels[k].label, 80)] for k in plotted]
    table = view.table(MAX_LIVE_ROWS if live else MAX_ROWS) if several else ""
    shown = list(itertools.islice(overviews(view), MAX_PLOTTED))
    page: Changes = {
        "headline": {"text": sections.headline(view, live)},
        "table": {"visible": several, "text": sections.scrolling(table)},
        "overview": {
            "visible": len(shown) > 1,
            "options": [[str(k), overview.title] for k, overview in enumerate(shown)],
        },
        "menu": {"visible": len(panels) > 1, "title": title, "options": options},
        "throughput.caption": {"text": sections.throughput_caption(run)},
        **series.throughput(run),
        "repetition": {"text": repetition.section(view)},
        "parameters": _if_any(sections.parameters(run)),
    }
    return {
        "page": page,
        "outputs": {str(k): _details(panels[k], view) for k in plotted},
        "default": str(default),
        "overviews": {
            str(k): overview_series.changes(each) for k, each in enumerate(shown or [None])
        },
    }


def _plotted(panels: list[Panel]) -> tuple[list[int], int]:
    """The panels that get plots, and the one shown first: that which most needs a look."""
    slowest = limiting([panel.output for panel in panels])
    suspects = [
        k
        for k, (_, result, output, _) in enumerate(panels)
        if output.kurtosis > (result.kurtosis_max or float("inf")) and not output.report_only
    ]
    wanted = [
        *suspects[: MAX_PLOTTED // 2],
        next(k for k, panel in enumerate(panels) if panel.output is slowest),
        *sorted(range(len(panels)), key=lambda k: panels[k].output.report_only),
    ]
    return sorted(list(dict.fromkeys(wanted))[:MAX_PLOTTED]), wanted[0]


def _details(panel: Panel, view: View) -> Changes:
    _, result, output, noun = panel
    histogram = result.histogram and result.layout.items(result.histogram)[output.index]
    convergence = series.convergence(result, output, noun)
    drawn = {name for name, model in convergence.items() if any(model.get("data", {}).values())}
    return {
        **convergence,
        **series.distribution(histogram, output),
        "interval.caption": {"text": sections.interval_caption(panel, view, drawn)},
        "width.caption": {"text": sections.width_caption(output, drawn)},
        "histogram.caption": {"text": sections.histogram_caption(panel, histogram)},
        "tails": {"text": sections.tails(panel)},
        "gains": _if_any(sections.gains(result)),
    }


def _if_any(markup: str) -> dict[str, Any]:
    return {"visible": bool(markup), "text": markup}
