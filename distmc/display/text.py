"""A result as plain text: `str(result)`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from distmc.display import formatting, gains
from distmc.display.estimates import Estimate, estimates, foremost, limiting, shortened

if TYPE_CHECKING:
    from distmc.result import Result

MAX_LINES = 20


def summary(result: Result) -> str:
    """One line. With several outputs, a line for each of the first few comes before it."""
    outputs = estimates(result)
    if all(math.isnan(output.mean) for output in outputs):
        return f"no estimate, {effort(result, outputs)}"
    closing = f"({claim(result, outputs)}), {effort(result, outputs)}"
    if len(outputs) == 1:
        name = f"{shortened(outputs[0].name, 40)}: " if outputs[0].name else ""
        return f"{name}{value(outputs[0])} {closing}"
    shown = foremost(outputs, MAX_LINES)
    lines = [f"{shortened(o.name, 40)}: {value(o)}{_caveat(o)}" for o in shown]
    if len(shown) < len(outputs):
        lines.append(f"… and {len(outputs) - len(shown):,} more")
    return "\n".join([*lines, f"{len(outputs):,} outputs {closing}"])


def glance(result: Result) -> str:
    """The estimate so far, of the output that holds the run up."""
    outputs = estimates(result)
    output = limiting(outputs)
    if math.isnan(output.mean):
        return "no estimate yet"
    notes = [caveat(output), "in doubt" if result.doubts else ""]
    if output.bounded and not (result.guaranteed or result.doubts):
        notes.append("not guaranteed")
    if output.tolerance:
        notes.append(f"aiming for ± {formatting.figure(output.tolerance, 3)}")
    if result.n_failed:
        notes.append(f"{result.n_failed:,} failed")
    if len(outputs) > 1:
        notes.append(f"1 of {len(outputs):,} outputs")
    remarks = ", ".join(filter(None, notes))
    return f"{shortened(output.name, 24) or 'mean'} {output}" + (f" ({remarks})" if remarks else "")


def caveat(output: Estimate) -> str:
    """What sets an output's printed interval apart from the method's own; often nothing."""
    kind = "" if output.bounded else "approximate" if output.approximate else "no interval"
    return ", ".join(filter(None, ["report only" if output.report_only else "", kind]))


def ending(result: Result, outputs: list[Estimate]) -> str:
    """How the run stands, unless it has done all that it was asked to."""
    if result.status in ("max_samples", "max_time"):
        short = has_tolerance(outputs)
        return f"{result.status} reached before the tolerance was met" if short else ""
    return {
        "converged": "",
        "running": "still running",
        "cancelled": "cancelled before the end",
        "failed": "the run failed before the end",
    }[result.status]


def unaudited(result: Result) -> bool:
    """Whether the run has ended with samples, of which the audit has made none again."""
    return (
        not result.audited and result.status not in ("running", "failed") and result.n_samples > 0
    )


def level_of(result: Result) -> str:
    """The confidence level. Alpha plays no part in a rule on one point set, so that has none."""
    return "" if result.method.sequence else formatting.confidence(result.alpha)


def targets(outputs: list[Estimate]) -> list[Estimate]:
    """The outputs that the confidence level speaks of."""
    return [output for output in outputs if not output.report_only] or outputs


def has_tolerance(outputs: list[Estimate]) -> bool:
    return any((o.abs_tol or o.rel_tol) and not o.report_only for o in outputs)


def skipped(result: Result) -> str:
    share = formatting.share(result.n_failed, max(result.n_samples, result.n_failed))
    return f"{result.n_failed:,} failed ({share})"


def value(output: Estimate) -> str:
    within = f" within {formatting.bounds(output.low, output.high)}" if output.lopsided else ""
    return f"{output}{within}"


def _caveat(output: Estimate) -> str:
    return f" ({words})" if (words := caveat(output)) else ""


def claim(result: Result, outputs: list[Estimate]) -> str:
    covered = targets(outputs)
    level = level_of(result)
    source = "error" if result.status == "failed" else "warnings"
    if not all(output.bounded for output in covered):
        rough = any(output.approximate for output in covered)
        kind = (
            " ".join(filter(None, ["approximate", level, "interval"])) if rough else "no interval"
        )
        if result.doubts:
            return f"{kind}, not guaranteed: see the {source}"
        if all(output.report_only for output in outputs):
            return f"{kind}, report only"
        return f"{kind}, not guaranteed: the method needs more samples"
    nominal = ""
    if level:
        level += " joint confidence" if len(covered) > 1 else " confidence"
        nominal = f"nominal {level}, "
    if result.guaranteed:
        return f"{level}, guaranteed if {result.assumption}"
    if result.assumption is None:
        doubt = f"; see the {source}" if result.doubts else ""
        return f"{nominal}a heuristic with no guarantee{doubt}"
    if result.doubts:
        return f"{nominal}not guaranteed: in doubt, see the {source}"
    return f"{nominal}not guaranteed"


def effort(result: Result, outputs: list[Estimate]) -> str:
    parts = [
        formatting.count(result.n_samples, "sample"),
        gains.line(result),
        ending(result, outputs),
    ]
    if unaudited(result):
        parts.append("not audited")
    if result.n_failed:
        parts.insert(1, f"the mean is of the runs that succeed: {skipped(result)}")
    return "; ".join(filter(None, parts))
