"""Quantiles in words and tables."""

from __future__ import annotations

import math
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any

from distmc.display import formatting, html, table, text, verdict
from distmc.display.estimates import Estimate, estimates, limiting, printable, shortened
from distmc.display.view import Panel, View

if TYPE_CHECKING:
    from distmc.result import Result
    from distmc.studies.quantile_result import Quantile

_COLUMNS = ("low", "high", "unit", "n_samples", "n_failed", "alpha", "status")


class QuantileView(View):
    """Where only one limit was asked for, the estimate stands in for the other."""

    def __init__(self, quantile: Quantile) -> None:
        super().__init__(quantile._run)
        self.quantile, self.side = quantile, quantile.side
        self.qs = levels_of(quantile)

    @cached_property
    def by_level(self) -> list[list[Panel]]:
        found = []
        for q, part in zip(self.qs, self.quantile._parts, strict=True):
            result = self._closed(part)
            labels = (
                f"{q!r} quantile" + (f" of {o.name}" if o.name else "") for o in estimates(part)
            )
            pairs = zip(labels, estimates(result), strict=True)
            found.append([Panel(label, result, output, "quantile") for label, output in pairs])
        return found

    @cached_property
    def outputs(self) -> list[Estimate]:
        return [panel.output for panel in self.panels()]

    def panels(self) -> list[Panel]:
        return [panel for panels in zip(*self.by_level, strict=True) for panel in panels]

    def summary(self) -> str:
        effort = text.effort(self.run, self.outputs).replace("the mean is", "this is")
        if self.run.n_samples == self.run.n_failed:
            return f"no estimate, {effort}"
        closing = f"({text.claim(self.run, self.outputs)}), {effort}"
        shown = self._foremost(text.MAX_LINES)
        lines = [f"{shortened(panel.label, 60)}: {self._figures(panel.output)}" for panel in shown]
        if len(self.outputs) == 1:
            return f"{lines[0]} {closing}"
        for k, panel in enumerate(shown):
            lines[k] += f" ({words})" if (words := text.caveat(panel.output)) else ""
        if len(shown) < len(self.outputs):
            lines.append(f"… and {len(self.outputs) - len(shown):,} more")
        return "\n".join([*lines, f"{len(self.outputs):,} quantiles {closing}"])

    def glance(self) -> str:
        output = limiting(self.outputs)
        if math.isnan(output.mean):
            return "no estimate yet"
        label = next(panel.label for panel in self.panels() if panel.output is output)
        notes = [text.caveat(output), "in doubt" if self.run.doubts else ""]
        if output.tolerance:
            notes.append(f"aiming for ± {formatting.figure(output.tolerance, 3)}")
        if self.run.n_failed:
            notes.append(f"{self.run.n_failed:,} failed")
        if len(self.outputs) > 1:
            notes.append(f"1 of {len(self.outputs):,} quantiles")
        remarks = ", ".join(filter(None, notes))
        return f"{shortened(label, 40)} {self._figures(output)}" + (
            f" ({remarks})" if remarks else ""
        )

    def heading(self) -> tuple[str, str, str]:
        if len(self.outputs) > 1:
            return "Quantiles of", f"{len(self.outputs):,} quantiles", ""
        ((label, _, output, _),) = self.panels()
        subject = f"The {shortened(label, 140)} {'from' if output.name else 'of'}"
        if math.isnan(output.mean):
            return subject, "No estimate", ""
        if self.side == "both" or not output.bounded:
            return subject, str(output), ""
        return subject, self._limit(output), f"estimate {_estimate(output)}"

    def statements(self) -> list[verdict.Statement]:
        _, *rest = super().statements()
        rest = [each._replace(words=each.words.replace(" mean ", " quantile ")) for each in rest]
        return [self._guarantee(), *rest]

    def table(self, limit: int) -> str:
        limits = {"both": "Interval", "lower": "Lower limit", "upper": "Upper limit"}[self.side]
        named = bool(self.outputs[0].name)
        level = {id(p): q for q, each in zip(self.qs, self.by_level, strict=True) for p in each}
        rows = []
        for panel in self._foremost(limit):
            output, caveat = panel.output, text.caveat(panel.output)
            value = str(output) if self.side == "both" else _estimate(output)
            cells = [
                repr(level[id(panel)]),
                f"<b>{html.escape(value)}</b>",
                html.escape(self._limit(output)) + (f" <i>{caveat}</i>" if caveat else ""),
                formatting.figure(output.tolerance, 3) if output.tolerance else formatting.UNKNOWN,
            ]
            rows.append([html.name_cell(output.name)] * named + cells)
        rest = len(self.outputs) - len(rows)
        header = ["Output"] * named + ["q", "Quantile", limits, "Tolerance"]
        return html.table(header, rows, "words") + (f"<p>… and {rest:,} more</p>" if rest else "")

    def call(self) -> tuple[str, list[object], dict[str, object]]:
        return "quantile", [self.quantile.q], {} if self.side == "both" else {"side": self.side}

    def _closed(self, part: Result) -> Result:
        part = replace(part, histogram=self.run.histogram, extremes=self.run.extremes)
        if self.side == "both":
            return part
        low, high = part.interval
        if self.side == "lower":
            history = tuple(point._replace(high=point.mean) for point in part.history)
            return replace(part, interval=(low, part.mean), history=history)
        history = tuple(point._replace(low=point.mean) for point in part.history)
        return replace(part, interval=(part.mean, high), history=history)

    def _foremost(self, limit: int) -> list[Panel]:
        kept = sorted(enumerate(self.panels()), key=lambda each: each[1].output.report_only)
        return [panel for _, panel in sorted(kept[:limit], key=lambda each: each[0])]

    def _figures(self, output: Estimate) -> str:
        if self.side == "both" or not output.bounded:
            return text.value(output)
        return f"{self._limit(output)}, estimated as {_estimate(output)}"

    def _limit(self, output: Estimate) -> str:
        if not output.bounded:
            return ""
        if self.side == "both":
            return formatting.bounds(output.low, output.high)
        unit = _unit(output)
        if self.side == "lower":
            return f"at least {_outwards(output.low, output.half_width, ROUND_FLOOR)}{unit}"
        return f"at most {_outwards(output.high, output.half_width, ROUND_CEILING)}{unit}"

    def _guarantee(self) -> verdict.Statement:
        run, targets = self.run, text.targets(self.outputs)
        if run.n_samples == run.n_failed:
            return verdict.Statement("No estimate", "neutral", "There is no sample yet.")
        if run.doubts:
            words = f"There is reason to doubt that {run.assumption}: see the warnings."
            return verdict.Statement("Not guaranteed", "bad", words)
        if not run.guaranteed:
            words = "There are too few samples to give every limit."
            return verdict.Statement("Not guaranteed", "caution", words)
        if len(self.outputs) == 1:
            verb = "lies in" if self.side == "both" else "is"
            claim = f"the true quantile {verb} {self._limit(self.outputs[0])}"
        elif len(targets) < len(self.outputs):
            claim = "the limits hold for every quantile not marked “report only”"
        else:
            claim = f"the limits of all {len(targets):,} quantiles hold at once"
        if run.n_failed:
            claim = f"for the runs that succeed, {claim}"
        return verdict.Statement(
            f"Guaranteed if {run.assumption}",
            "good",
            f"With at least {text.level_of(run)} confidence, {claim}. That is proved for finite "
            "samples, whatever the output's distribution. It covers sampling error, not error in "
            "the model.",
        )


def levels_of(quantile: Quantile) -> tuple[float, ...]:
    return quantile.q if isinstance(quantile.q, tuple) else (quantile.q,)


def table_rows(quantile: Quantile) -> list[dict[str, Any]]:
    """A row for each output at each q."""
    named, found = quantile.layout.kind != "number", []
    for q, part in zip(levels_of(quantile), quantile._parts, strict=True):
        for row, output in zip(table.rows(part), estimates(part), strict=True):
            found.append(
                {"q": q, **({"output": row["output"]} if named else {}), "value": row["mean"]}
                | {name: row[name] for name in _COLUMNS}
                | {"guaranteed": part.guaranteed and not output.report_only}
            )
    return found


def _estimate(output: Estimate) -> str:
    return formatting.figure(output.mean, 5) + _unit(output)


def _unit(output: Estimate) -> str:
    return f" {printable(output.unit)}" if output.unit else ""


def _outwards(limit: float, distance: float, rounding: str) -> str:
    """A limit to three digits of its distance from the estimate, rounded away from it."""
    exact = Decimal(repr(limit))
    digits = exact.adjusted() - Decimal(repr(distance)).adjusted() + 3 if distance else 6
    whole = exact.adjusted() + 1 if exact.adjusted() < 9 else 0
    rounded = Context(prec=max(digits, 4, whole), rounding=rounding).normalize(exact)
    return f"{rounded:f}" if -5 <= rounded.adjusted() < 9 else f"{rounded:e}"
