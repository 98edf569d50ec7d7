"""The parts of the page that are text, as HTML for page.css."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from distmc.display import formatting, html, text, verdict
from distmc.display.estimates import Estimate, printable, shortened
from distmc.display.eta import Pace, facts
from distmc.display.html import escape
from distmc.methods.base import DEFAULT_BUDGET
from distmc.samples.outputs import numbers_in

if TYPE_CHECKING:
    from distmc.result import Histogram, Result


def headline(result: Result, outputs: list[Estimate], live: bool) -> str:
    """The answer, how far it can be trusted, and the warnings."""
    if len(outputs) > 1:
        subject, answer = "Means of", f"{len(outputs):,} outputs"
    else:
        (output,) = outputs
        subject = (
            f"Mean of {escape(shortened(output.name, 120))} from" if output.name else "Mean of"
        )
        answer = "No estimate" if math.isnan(output.mean) else str(output).replace("± ", "±&nbsp;")
        answer += " <small>approximate</small>" if output.approximate else ""
    parts = [
        f'<p class="subject">{subject} <code>{_label(result)}</code></p>',
        f'<h1 class="answer">{answer}</h1>',
    ]
    notes = verdict.statements(result, outputs)
    if result.status == "running":
        pace = Pace.of(result)
        figures = " · ".join(filter(None, [pace.percent, *facts(result, pace)]))
        parts.append(f'<div class="pace">{html.bar(result, pace)}{figures}</div>')
        if live:
            notes.remove(verdict.outcome(result, outputs))
    cells = "".join(
        f'<div class="statement {tone}"><b>{escape(label)}</b>{escape(words)}</div>'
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


def interval_caption(result: Result, output: Estimate, drawn: set[str]) -> str:
    level = text.level_of(result)
    kind = level if result.guaranteed else f"nominal {level}" if level else "heuristic"
    keys = {
        "interval.mean": ("line", "mean"),
        "interval.band": ("band", f"{kind} interval"),
        "interval.blank": ("blank", "no interval" if output.report_only else "no interval yet"),
        "interval.approximate": ("whisker", "approximate interval"),
        "interval.tolerance": ("dashed", "last mean ± tolerance"),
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


def histogram_caption(result: Result, histogram: Histogram | None) -> str:
    counted = sum(histogram.counts) if histogram else 0
    first = "the first " if counted < result.n_samples - result.n_failed else ""
    keys = {"band": first + formatting.count(counted, "sample"), "upright": "mean"}
    return _caption("The distribution of the samples", keys)


def throughput_caption(result: Result) -> str:
    words = f"{result.n_evaluated:,} evaluated in {formatting.duration(result.elapsed)}"
    if result.workers:
        when = "now" if result.status == "running" else "at the end"
        words += f", with {formatting.count(result.workers, 'worker')} {when}"
    return _caption("Throughput", {"band": words})


def profile_caption() -> str:
    return _caption("Every output", {"dot": "mean", "band": "interval"})


def tails(result: Result, output: Estimate) -> str:
    """The observed kurtosis beside a Gaussian's and the bound, and the other sample figures."""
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
    rows = {
        "Standard deviation": formatting.figure(output.std),
        "Standard error": f"{formatting.figure(output.std_error, 2)} <small>no guarantee</small>",
    }
    if result.extremes:
        least, greatest, at_least, at_greatest = (
            result.layout.row(figure)[output.index] for figure in result.extremes
        )
        rows["Least sample"] = f"{formatting.figure(least, 6)} <small>index {at_least}</small>"
        rows["Greatest sample"] = (
            f"{formatting.figure(greatest, 6)} <small>index {at_greatest}</small>"
        )
    return (
        f'<h2>Kurtosis and extremes</h2><div class="gauge">{gauge}</div>'
        f'<p class="note">{verdict.tails(result, output)}</p>{_definitions(rows)}'
    )


def repetition(result: Result) -> str:
    """What it takes to repeat the run."""
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    used = f"{result.n_samples:,}"
    if result.n_pilot:
        used += f" <small>the first {result.n_pilot:,} are a pilot, left out of the mean</small>"
    rows = {"Simulator": f"<code>{_label(result)}</code>", "Samples": used}
    note = "The same simulator, software and processor type give the same bits."
    if result.status not in ("converged", "max_samples"):
        note = "The same call draws the same samples, but it may not stop where this one did."
    return (
        f"<h2>Repeating this run</h2><pre>{escape(call(result))}</pre>"
        f'<p class="note">{note}</p>{_definitions(rows | {"Software": escape(versions)})}'
    )


def call(result: Result) -> str:
    """The call of `estimate` with every argument that bears on the answer."""
    parameters = ", ".join(f"{key}={_source(value)}" for key, value in vars(result.method).items())
    tolerances = {"abs_tol": result.abs_tol, "rel_tol": result.rel_tol}
    arguments = {
        **{name: _source(value) for name, value in tolerances.items() if any(numbers_in(value))},
        "alpha": _source(result.alpha),
        "method": f"distmc.{type(result.method).__name__}({parameters})",
        "seed": str(result.seed),
    }
    # Without a tolerance, even the default budget has to be spelt out.
    if result.max_samples and (result.max_samples != DEFAULT_BUDGET or len(arguments) == 3):
        arguments["max_samples"] = str(result.max_samples)
    if result.max_time is not None:
        arguments["max_time"] = _source(result.max_time)
    if result.n_failed:
        arguments["on_failure"] = '"skip"'
    lines = "".join(f"    {name}={value},\n" for name, value in arguments.items())
    return f"distmc.estimate(\n    simulator,\n{lines})"


def _source(value: object) -> str:
    if isinstance(value, dict):
        lines = "".join(f"        {key!r}: {_source(item)},\n" for key, item in value.items())
        return f"{{\n{lines}    }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else f'float("{value}")'
    return repr(value)


def _label(result: Result) -> str:
    return escape(shortened(printable(result.simulator), 400))


def _caption(title: str, keys: dict[str, str]) -> str:
    legend = "".join(f'<span><i class="{kind}"></i>{words}</span>' for kind, words in keys.items())
    return f'<h2>{title}</h2><p class="legend">{legend}</p>'


def _definitions(rows: dict[str, str]) -> str:
    return f"<dl>{''.join(f'<dt>{term}</dt><dd>{value}</dd>' for term, value in rows.items())}</dl>"
