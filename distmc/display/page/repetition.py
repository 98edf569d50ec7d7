"""The part of the page that says how to repeat the run."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

from distmc.display import formatting
from distmc.display.html import escape
from distmc.display.page.sections import definitions, label_of
from distmc.display.view import View
from distmc.methods.base import DEFAULT_BUDGET
from distmc.samples.outputs import numbers_in

if TYPE_CHECKING:
    from distmc.result import Result


def section(view: View) -> str:
    run = view.run
    used = f"{run.n_samples:,}"
    if run.n_pilot:
        used += f" <small>the first {run.n_pilot:,} are a pilot, left out of the mean</small>"
    rows = {"Simulator": f"<code>{label_of(run)}</code>", "Samples": used, "Audit": _audit(run)}
    if run.command:
        rows["Seed"] = str(run.seed)
    rows["Software"] = escape(", ".join(f"{name} {each}" for name, each in run.versions.items()))
    note = "The same simulator, software and processor type give the same result, digit for digit."
    if run.status not in ("converged", "max_samples"):
        note = "The same call draws the same samples, but it may not stop where this one did."
    source = f"<pre>{escape(run.command)}" if run.command else f"<pre>{escape(call(view))}"
    return f'<h2>Repeating this run</h2>{source}</pre><p class="note">{note}</p>{definitions(rows)}'


def call(view: View) -> str:
    """The Python call, with every argument that bears on the answer."""
    run, (function, leading, own) = view.run, view.call()
    tolerances = {"abs_tol": run.abs_tol, "rel_tol": run.rel_tol}
    keywords: dict[str, object] = {n: v for n, v in tolerances.items() if any(numbers_in(v))}
    # Without a tolerance, even the default budget has to be spelt out.
    budget = view.max_samples and (view.max_samples != DEFAULT_BUDGET or not keywords)
    keywords |= {"alpha": run.alpha, **own, "seed": run.seed}
    keywords |= _implied(view)
    if budget:
        keywords["max_samples"] = view.max_samples
    if run.max_time is not None:
        keywords["max_time"] = run.max_time
    if run.n_failed:
        keywords["on_failure"] = "skip"
    lines = ["simulator", *(_source(each) for each in leading)]
    lines += [f"{name}={_source(value)}" for name, value in keywords.items()]
    return f"distmc.{function}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _implied(view: View) -> dict[str, object]:
    """The keywords that a result does not record, but shows."""
    found: dict[str, object] = {}
    for _, result, output, noun in view.panels():
        if (gain := result.gain or {}).get("kind") == "controls":
            found["controls"] = gain.get("means") or "parameters"
        unassumed = result.kurtosis_max is None or output.report_only or noun == "quantile"
        if result.guaranteed and output.std == 0 and not unassumed:
            found["allow_constant"] = True
    return found


def _audit(run: Result) -> str:
    if not run.audited:
        return "not yet" if run.status == "running" else "none: no sample was made again"
    runs = formatting.count(run.n_audited, "extra run") if run.n_audited else "in an earlier call"
    return f"samples were made again in fresh processes <small>{runs}</small>"


def _source(value: object, depth: int = 1) -> str:
    if isinstance(value, dict):
        items = [f"{key!r}: {_source(item, depth + 1)}" for key, item in value.items()]
        if depth > 1 or not items:
            return f"{{{', '.join(items)}}}"
        return "{\n" + "".join(f"        {item},\n" for item in items) + "    }"
    if isinstance(value, tuple | list):
        return f"[{', '.join(_source(item, depth + 1) for item in value)}]"
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else f'float("{value}")'
    if dataclasses.is_dataclass(value):
        fields = ", ".join(f"{key}={_source(item, depth)}" for key, item in vars(value).items())
        return f"distmc.{type(value).__name__}({fields})"
    return repr(value)
