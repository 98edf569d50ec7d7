"""The parts of the page that are text, as HTML for page.css."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from distmc.display import formatting, html, text, verdict
from distmc.display import gains as gain
from distmc.display import parameters as parameter_table
from distmc.display.estimates import Estimate, printable, shortened
from distmc.display.eta import Pace, facts
from distmc.display.html import escape
from distmc.display.view import Panel, View

if TYPE_CHECKING:
    from distmc.result import Histogram, Result

_UNSCROLLED_ROWS, _MAX_SIDE_ROWS = 30, 200
_WIDTHS = {"Differences": " wide"}


def headline(view: View, live: bool) -> str:
    """The answer, how far it can be trusted, and the warnings."""
    result, (subject, answer, remark) = view.run, map(escape, view.heading())
    answer = answer.replace("± ", "±&nbsp;") + (f" <small>{remark}</small>" if remark else "")
    parts = [
        f'<p class="subject">{subject} <code>{label_of(result)}</code></p>',
        f'<h1 class="answer">{answer}</h1>',
    ]
    notes = view.statements()
    if result.status == "running":
        pace = Pace.of(result)
        figures = " · ".join(filter(None, [pace.percent, *facts(result, pace)]))
        parts.append(f'<div class="pace">{html.bar(result, pace)}{figures}</div>')
        if live:
            notes.remove(verdict.outcome(result, view.outputs))
    cells = "".join(
        f'<div class="statement {tone}{_WIDTHS.get(label, "")}">'
        f"<b>{escape(label)}</b>{escape(words)}</div>"
        for label, tone, words in notes
    )
    parts.append(f'<div class="statements">{cells}</div>')
    parts += [
        f'<div class="warning {"bad" if words in result.doubts else "caution"}">'
        f"<b>Warning:</b> {escape(words)}</div>"
        for words in html.warnings_of(result)
    ]
    return "".join(parts)


def connection(ended: bool, dask_link: str | None) -> str:
    """The dashboard's first line. follow.js replaces it when the connection breaks."""
    tone, words = "good", "<b>Live</b> This page follows the run."
    if ended:
        tone, words = "neutral", "<b>Ended</b> This is the last state, and a reload would lose it."
    link = ""
    if dask_link and dask_link.startswith(("http://", "https://", "/")):
        link = f'<a href="{escape(dask_link)}" target="_blank" rel="noopener">Dask dashboard</a>'
    return f'<p class="connection {tone}"><span>{words}</span>{link}</p>'


def interval_caption(panel: Panel, view: View, drawn: set[str]) -> str:
    _, result, output, noun = panel
    level = text.level_of(view.run)
    kind = level if result.guaranteed else f"nominal {level}" if level else "heuristic"
    band = f"{kind} interval"
    if (side := getattr(view, "side", "both")) != "both":
        band = f"as far as the {kind} {side} limit"
    keys = {
        "interval.mean": ("line", noun),
        "interval.band": ("band", band),
        "interval.blank": ("blank", "no interval" if output.report_only else "no interval yet"),
        "interval.approximate": ("whisker", "approximate interval"),
        "interval.tolerance": ("dashed", f"last {noun} ± tolerance"),
    }
    return _caption("The estimate", dict(key for name, key in keys.items() if name in drawn))


def width_caption(output: Estimate, drawn: set[str]) -> str:
    keys = {
        "width.line": ("line", "half-width"),
        "width.tolerance": ("dashed", f"tolerance, {formatting.figure(output.tolerance, 3)}"),
        "width.forecast": ("dotted", "forecast"),
    }
    return _caption(
        "The interval narrowing", dict(key for name, key in keys.items() if name in drawn)
    )


def histogram_caption(panel: Panel, histogram: Histogram | None) -> str:
    result, what = panel.result, "pair" if panel.noun == "difference" else "sample"
    counted = sum(histogram.counts) if histogram else 0
    first = "the first " if counted < result.n_samples - result.n_failed else ""
    keys = {"band": first + formatting.count(counted, what), "upright": panel.noun}
    return _caption(
        f"The distribution of the {'differences' if what == 'pair' else 'samples'}", keys
    )


def throughput_caption(result: Result) -> str:
    words = f"{result.n_evaluated:,} evaluated in {formatting.duration(result.elapsed)}"
    if result.workers:
        when = "now" if result.status == "running" else "at the end"
        words += f", with {formatting.count(result.workers, 'worker')} {when}"
    return _caption("Throughput", {"band": words})


def scrolling(table: str) -> str:
    """A table that scrolls sideways if it must, and downwards only if it is long."""
    if (rows := table.count("<tr>") - 1) <= _UNSCROLLED_ROWS:
        return table and f'<div class="scroll" tabindex="0">{table}</div>'
    note = f'<p class="note">Scroll for all {rows:,} rows.</p>'
    return f'<div class="scroll long" tabindex="0">{table}</div>{note}'


def parameters(result: Result) -> str:
    if not result.parameters:
        return ""
    rows = parameter_table.rows(result.parameters)
    return f"<h2>Parameters</h2>{_plain_table(parameter_table.HEADINGS, rows)}"


def gains(result: Result) -> str:
    if not result.gain:
        return ""
    words = "".join(f'<p class="note">{escape(each)}</p>' for each in gain.sentences(result))
    return f"<h2>Fewer runs</h2>{words}{_plain_table(*gain.table(result))}"


def tails(panel: Panel) -> str:
    """The observed kurtosis beside a Gaussian's and the bound, and the other sample figures."""
    _, result, output, noun = panel
    rows = {"Standard deviation": formatting.figure(output.std)}
    if noun == "quantile":
        note = "A quantile's limits need no bound on the kurtosis, and hold for any distribution."
        return f'<h2>Extremes</h2><p class="note">{note}</p>{definitions(rows | _extremes(panel))}'
    bound = None if output.report_only else result.kurtosis_max
    beyond = bound is not None and output.kurtosis > bound
    bars = [("A Gaussian", 3.0, "plain"), ("These samples", output.kurtosis, "bad" * beyond)]
    if bound is not None:
        bars.append(("Assumed at most", bound, "plain"))
    longest = max(value for _, value, _ in bars if math.isfinite(value))
    gauge = "".join(
        f'<span>{label}</span><span><i class="{tone}" '
        f'style="width:{min(value / longest, 1) if value > 0 else 0:.1%}"></i></span>'
        f"<b>{formatting.figure(value, 3)}</b>"
        for label, value, tone in bars
    )
    rows["Standard error"] = f"{formatting.figure(output.std_error, 2)} <small>no guarantee</small>"
    return (
        f'<h2>Kurtosis and extremes</h2><div class="gauge">{gauge}</div>'
        f'<p class="note">{verdict.tails(result, output)}</p>{definitions(rows | _extremes(panel))}'
    )


def _extremes(panel: Panel) -> dict[str, str]:
    _, result, output, noun = panel
    if not result.extremes:
        return {}
    least, greatest, at_least, at_greatest = (
        result.layout.row(figure)[output.index] for figure in result.extremes
    )
    what = noun if noun == "difference" else "sample"
    return {
        f"Least {what}": f"{formatting.figure(least, 6)} <small>index {at_least}</small>",
        f"Greatest {what}": f"{formatting.figure(greatest, 6)} <small>index {at_greatest}</small>",
    }


def _plain_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    cells = [[escape(shortened(cell, 120)) for cell in row] for row in rows[:_MAX_SIDE_ROWS]]
    rest = f"<p>… and {len(rows) - len(cells):,} more</p>" if len(rows) > len(cells) else ""
    table = html.table(list(map(escape, header)), cells, "words compact") + rest
    return scrolling(table) if cells else ""


def label_of(result: Result) -> str:
    return escape(shortened(printable(result.simulator), 400))


def _caption(title: str, keys: dict[str, str]) -> str:
    legend = "".join(f'<span><i class="{kind}"></i>{words}</span>' for kind, words in keys.items())
    return f'<h2>{title}</h2><p class="legend">{legend}</p>'


def definitions(rows: dict[str, str]) -> str:
    return f"<dl>{''.join(f'<dt>{term}</dt><dd>{value}</dd>' for term, value in rows.items())}</dl>"
