"""A sweep's result in words and tables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from distmc.display import formatting, html, table, text, verdict
from distmc.display.estimates import Estimate, estimates, limiting, printable, shortened
from distmc.display.view import Panel, View

if TYPE_CHECKING:
    from distmc.result import Result
    from distmc.studies.study import Study

_MAX_LINES = 40
_MAX_NAMES = 8
_FOR_DIFFERENCES = {
    "true mean": "true difference",
    "he mean is of": "he difference is of",
    "the mean of all runs": "the difference over all pairs",
    "the runs that succeed": "the pairs in which both runs succeed",
}
_OF_DIFFERENCE = {
    "mean": "difference",
    **{name: f"difference_{name}" for name in ("low", "high", "half_width", "std", "kurtosis")},
}


def verdict_of(difference: Result, output: Estimate) -> str | None:
    """On which side of zero a difference is shown to lie; None outside the guarantee."""
    if output.report_only or not (difference.guaranteed and output.bounded):
        return None
    return _side(output)


def _side(output: Estimate) -> str:
    return "above" if output.low > 0 else "below" if output.high < 0 else "undecided"


class Row(NamedTuple):
    """One output of one scenario."""

    name: Any
    result: Result
    own: Estimate
    difference: Result | None
    claim: Estimate | None
    """Its difference if there is a baseline, which itself has none; otherwise `own`."""


class StudyView(View):
    def __init__(self, study: Study) -> None:
        super().__init__(study._run)
        self.run = replace(self.run, max_samples=self.max_samples and self.max_samples * len(study))
        self.study = study
        self.paired = study.baseline is not None

    @cached_property
    def rows(self) -> list[Row]:
        """Output by output. A scenario that has yet to show its outputs has one row."""
        found = []
        for name, result in self.study.items():
            own, difference = estimates(result), self.study.differences.get(name)
            claims = estimates(difference) if difference else [] if self.paired else own
            for output in own if result.n_samples > result.n_failed else own[:1]:
                claim = claims[output.index] if output.index < len(claims) else None
                found.append(Row(name, result, output, difference, claim))
        return sorted(found, key=lambda row: row.own.index)

    @cached_property
    def outputs(self) -> list[Estimate]:
        return [row.claim for row in self.rows if row.claim]

    def summary(self) -> str:
        header, cells, rest = self._cells(_MAX_LINES, wide=False)
        lines = [[name.lower() for name in header], *cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        shown = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        if rest:
            shown.append(f"… and {rest:,} more")
        effort = self._of_pairs(text.effort(self.run, self.outputs))
        if all(math.isnan(output.mean) for output in self.outputs):
            return f"no estimate for {self._subject()}, {effort}"
        claim = text.claim(self.run, self.outputs)
        return "\n".join([*shown, f"{self._subject()} ({claim}), {effort}"])

    def glance(self) -> str:
        claims = self.study.differences or self.study
        going = [name for name, result in claims.items() if result.status == self.run.status]
        met = sum(result.status == "converged" for result in claims.values())
        rows = [row for row in self.rows if row.claim and row.name in set(going)] or self.rows
        slowest = limiting([row.claim or row.own for row in rows])
        row = next(row for row in rows if (row.claim or row.own) is slowest)
        label = shortened(self._label(row.name, row.difference is not None), 32)
        state = text.glance(row.difference or row.result).removeprefix("mean ")
        count = formatting.count(len(claims), "difference" if self.paired else "scenario")
        done = f"{met:,} of {count} done" if text.has_tolerance(self.outputs) else count
        return f"{done}; {label}: {state}"

    def heading(self) -> tuple[str, str, str]:
        return "Sweep of", self._subject(), ""

    def statements(self) -> list[verdict.Statement]:
        found = [each._replace(words=self._of_pairs(each.words)) for each in super().statements()]
        return [*found, *self._findings()]

    def table(self, limit: int) -> str:
        header, cells, rest = self._cells(limit, wide=True)
        forms: dict[str, Callable[[str], str]] = {
            "Output": html.name_cell,
            "Scenario": html.name_cell,
            self._noun().title(): lambda cell: f"<b>{html.escape(cell)}</b>",
        }
        rows = [
            [forms.get(name, html.escape)(cell) for name, cell in zip(header, row, strict=True)]
            for row in cells
        ]
        return html.table(header, rows, "words") + (f"<p>… and {rest:,} more</p>" if rest else "")

    def panels(self) -> list[Panel]:
        """The claims, and then the means beside them."""
        found = []
        for claims in (True, False) if self.paired else (False,):
            for row in self.rows:
                result, output = (row.difference, row.claim) if claims else (row.result, row.own)
                if (
                    result
                    and output
                    and not (output.report_only and math.isnan(output.mean) and claims)
                ):
                    label = ": ".join(filter(None, [output.name, self._label(row.name, claims)]))
                    found.append(Panel(label, result, output, "difference" if claims else "mean"))
        return found

    def call(self) -> tuple[str, list[object], dict[str, object]]:
        baseline = {"baseline": self.study.baseline} if self.paired else {}
        return "sweep", [self.study.scenarios], baseline | {"method": self.run.method}

    def _of_pairs(self, words: str) -> str:
        """What is said of a mean, as it is said of differences."""
        for old, new in _FOR_DIFFERENCES.items() if self.paired else ():
            words = words.replace(old, new)
        return words

    def _noun(self) -> str:
        return "difference" if self.paired else "mean"

    def _subject(self) -> str:
        if not self.paired:
            return formatting.count(len(self.study), "scenario")
        others = formatting.count(len(self.study) - 1, "scenario")
        return f"{others} against {name_of(self.study.baseline, 40)}"

    def _label(self, name: Any, minus: bool) -> str:
        return name_of(name) + (f" − {name_of(self.study.baseline, 24)}" if minus else "")

    def _cells(self, limit: int, wide: bool) -> tuple[list[str], list[list[str]], int]:
        """The header and rows of the table, claims by preference, and how many are left out."""
        idle = {row.own.index for row in self.rows if row.claim and row.claim.report_only}
        kept = sorted(enumerate(self.rows), key=lambda each: each[1].own.index in idle)[:limit]
        rows = [self._row_cells(row, wide) for _, row in sorted(kept, key=lambda each: each[0])]
        header = [
            name for name in rows[0] if any(row[name] for row in rows) or name == "Difference"
        ]
        return header, [[row[name] for name in header] for row in rows], len(self.rows) - len(rows)

    def _row_cells(self, row: Row, wide: bool) -> dict[str, str]:
        claim, length = row.claim, 120 if wide else 40
        cells = {"Output": shortened(row.own.name, length), "Scenario": name_of(row.name, length)}
        shown = "" if claim is None else str(claim) if wide else text.value(claim)
        cells[self._noun().title()] = shown
        bounded = wide and claim is not None and claim.bounded
        interval = formatting.bounds(claim.low, claim.high) if claim and bounded else ""
        if self.paired:
            cells |= {"Verdict": self._verdict(row), "Interval": interval}
            cells["Mean, approximate"] = str(row.own)
        else:
            cells |= {"Interval": interval}
        notes = [text.caveat(claim) if claim else ""]
        result = row.difference or row.result
        if claim and result.doubts and not claim.report_only:
            notes.append("in doubt")
        if claim and result.status in ("max_samples", "max_time") and text.has_tolerance([claim]):
            notes.append("" if claim.half_width <= claim.tolerance else "tolerance not met")
        if result.n_failed:
            notes.append(f"{result.n_failed:,} {'pairs skipped' if row.difference else 'failed'}")
        return cells | {"Samples": f"{result.n_samples:,}", "Note": ", ".join(filter(None, notes))}

    def _verdict(self, row: Row) -> str:
        if row.difference is None or row.claim is None:
            return "baseline" if row.name == self.study.baseline else ""
        if not row.claim.bounded or row.claim.report_only:
            return ""
        if (side := _side(row.claim)) == "undecided":
            return "no difference shown"
        return f"{'' if row.difference.guaranteed else 'seems '}{side} zero"

    def _findings(self) -> list[verdict.Statement]:
        """Which differences are shown to be above or below zero."""
        outputs: dict[str | None, dict[Any, list[str]]] = {}
        for row in self.rows:
            if row.difference and row.claim:
                side = outputs.setdefault(verdict_of(row.difference, row.claim), {})
                side.setdefault(row.name, []).append(shortened(row.own.name, 40))
        sides = {
            side: [name_of(name, 40) + _which(names) for name, names in scenarios.items()]
            for side, scenarios in outputs.items()
        }
        baseline = name_of(self.study.baseline, 40)
        leads = {
            "above": f"Shown to be above {baseline}",
            "below": f"Shown to be below {baseline}",
            "undecided": "No difference shown, which does not mean that there is none",
        }
        words = [f"{lead}: {_some(sides[side])}." for side, lead in leads.items() if side in sides]
        if words and self.run.n_failed:
            words.append("All this is for the pairs in which both runs succeed.")
        return [verdict.Statement("Differences", "neutral", "\n".join(words))] if words else []


def name_of(name: Any, limit: int = 60) -> str:
    return shortened(printable(str(name)), limit)


def _which(outputs: list[str]) -> str:
    listed = ", ".join(outputs) if len(outputs) <= 3 else f"{len(outputs):,} outputs"
    return listed and f" ({listed})"


def _some(names: list[str]) -> str:
    rest = f"; and {len(names) - _MAX_NAMES:,} more" if len(names) > _MAX_NAMES else ""
    return "; ".join(names[:_MAX_NAMES]) + rest


def table_rows(study: Study) -> list[dict[str, Any]]:
    """A row for each output of each scenario. `guaranteed` is that of the row's claim."""
    named, found = has_named_outputs(study), []
    keys = list(dict.fromkeys(key for values in study.scenarios.values() for key in values))
    for name, result in study.items():
        rows = table.rows(result)
        if study.baseline is not None:
            rows = _with_differences(rows, study.differences.get(name))
        for row in rows:
            row["alpha"] = study.alpha
            first = {"scenario": name} | ({"output": row["output"]} if named else {})
            for key in keys:
                column, value = key, study.scenarios[name].get(key)
                while column in row or column in first:
                    column = f"parameter_{column}"
                first[column] = str(value) if isinstance(value, list) else value
            found.append(first | {key: item for key, item in row.items() if key != "output"})
    return found


def _with_differences(
    rows: list[dict[str, Any]], difference: Result | None
) -> list[dict[str, Any]]:
    others = table.rows(difference) if difference else []
    verdicts = (
        [verdict_of(difference, each) for each in estimates(difference)] if difference else []
    )
    joined = []
    for k, row in enumerate(rows):
        other = others[k] if k < len(others) else {}
        joined.append(
            {name: row[name] for name in ("output", "mean", "std", "std_error")}
            | {column: other.get(name, math.nan) for name, column in _OF_DIFFERENCE.items()}
            | {"verdict": verdicts[k] if other else None}
            | {name: row[name] for name in ("unit", "n_samples", "n_failed", "alpha", "status")}
            | {"guaranteed": other.get("guaranteed", False)}
        )
    return joined


def has_named_outputs(study: Study) -> bool:
    return any(result.layout.kind != "number" for result in study.values())
