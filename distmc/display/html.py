"""A result as HTML that needs no script or style sheet, for a notebook."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from distmc.display import formatting, text, verdict
from distmc.display.estimates import Estimate, estimates, foremost, shortened
from distmc.display.eta import Pace

if TYPE_CHECKING:
    from distmc.result import Result

COLOURS = {"good": "#1a8754", "neutral": "#8792a2", "caution": "#c98200", "bad": "#d1342f"}


def summary(result: Result) -> str:
    """`Result._repr_html_`. Text keeps the notebook's colours, so that dark themes work."""
    outputs = estimates(result)
    statements = verdict.statements(result, outputs)
    return card(estimate_table(outputs, text.MAX_LINES), statements, result)


def card(figures: str, statements: list[verdict.Statement], result: Result) -> str:
    """A table, and under it the statements and the result's warnings."""
    warnings = [verdict.Statement("Warning", "caution", each) for each in warnings_of(result)]
    notes = [
        f'<div style="border-left:3px solid {COLOURS[tone]};padding-left:.6em;margin:.4em 0;'
        f'max-width:52em;white-space:pre-wrap"><b>{escape(label)}:</b> {escape(words)}</div>'
        for label, tone, words in [*statements, *warnings]
    ]
    return verbatim("".join([figures, *notes]))


def bar(result: Result, pace: Pace) -> str:
    # Without a value the bar is in motion, which suits only a run that is.
    unknown = pace.fraction is None and result.status == "running"
    value = "" if unknown else f' value="{pace.fraction or 0:.4f}"'
    return f'<progress max="1"{value} aria-label="Progress"></progress>'


def estimate_table(outputs: list[Estimate], limit: int) -> str:
    named = bool(outputs[0].name)
    rows = []
    for output in foremost(outputs, limit):
        caveat = text.caveat(output)
        cells = [
            f"<b>{escape(str(output))}</b>",
            formatting.bounds(output.low, output.high) if output.bounded else "",
            formatting.figure(output.tolerance, 3) if output.tolerance else formatting.UNKNOWN,
            formatting.figure(output.std),
            formatting.figure(output.kurtosis, 3),
        ]
        cells[1] += f" <i>{caveat}</i>" if caveat else ""
        rows.append([name_cell(output.name)] * named + cells)
    header = ["Output"] * named + ["Mean", "Interval", "Tolerance", "Std. dev.", "Kurtosis"]
    rest = len(outputs) - len(rows)
    return table(header, rows) + (f"<p>… and {rest:,} more outputs</p>" if rest else "")


def name_cell(name: str) -> str:
    """A user's name for something, which alone in its row may wrap."""
    return f'<span class="name">{escape(shortened(name, 120))}</span>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    """A table of cells that are HTML already."""
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    start = f'<table class="{kind}">' if kind else "<table>"
    return f"{start}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def warnings_of(result: Result) -> list[str]:
    """Every warning once, doubts first. One for each of many outputs would bury the page."""
    found = list(dict.fromkeys([*result.doubts, *result.warnings]))
    if len(found) <= text.MAX_LINES:
        return found
    rest = len(found) - text.MAX_LINES
    return [*found[: text.MAX_LINES], f"… and {rest:,} more, in the result's list of warnings"]


def escape(words: str) -> str:
    """A user's text as HTML. Undecodable bytes of a file name or message become escapes."""
    return html.escape(words.encode(errors="backslashreplace").decode())


def verbatim(markup: str) -> str:
    """Keep a notebook's MathJax, old or new, from reading dollar signs as TeX."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'
