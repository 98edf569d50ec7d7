"""What controls or levels gained, as plain text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from distmc.display import formatting
from distmc.display.estimates import printable, shortened

if TYPE_CHECKING:
    from distmc.result import Result

_NAMED, _LEAST_SHARE = 5, 0.005


def line(result: Result) -> str:
    """A few words for the result's one line; often nothing."""
    gain = result.gain or {}
    if gain.get("kind") == "multilevel":
        return f"runs by level: {' + '.join(map(formatting.integer, result.n_calls))}"
    return of_outputs(gain["outputs"]) if gain.get("outputs") else ""


def of_outputs(outputs: list[dict[str, Any]]) -> str:
    """What controls did for these outputs."""
    if not (fitted := [output for output in outputs if output["terms"]]):
        return "no control helped"
    least, most = (f(o["variance_removed"] for o in outputs) for f in (min, max))
    amount = " to ".join(dict.fromkeys(map(_percent, (least, most))))
    by = f" ({_shares(fitted[0], 3)})" if len(outputs) == 1 else ""
    return f"controls removed {amount} of the variance{by}"


def sentences(result: Result) -> list[str]:
    """What was done, what it saved, and which figures it affects."""
    gain = result.gain or {}
    if gain.get("kind") == "multilevel":
        return _of_levels(result, gain)
    return _of_controls(result, gain) if gain else []


def table(result: Result) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each output that was fitted or for each level."""
    gain = result.gain or {}
    if gain.get("kind") == "multilevel":
        headings = ["level", "cost of a run", "runs", "estimates", "mean", "variance", "kurtosis"]
        return headings, [_level_row(result, level) for level in gain["levels"]]
    headings = ["output", "variance removed", "std of the residual", "terms", "removed by"]
    return headings, [
        [
            printable(output["name"]),
            _percent(output["variance_removed"]),
            _figure(output["residual_std"]),
            str(output["terms"]),
            _shares(output, _NAMED) or formatting.UNKNOWN,
        ]
        for output in gain.get("outputs", ())
    ]


def _of_controls(result: Result, gain: dict[str, Any]) -> list[str]:
    if not gain["outputs"]:
        return ["The controls have not been fitted: the pilot or the samples after it are lacking."]
    pilot = f"A pilot of {formatting.count(gain['n_pilot'], 'sample')}"
    if not any(output["terms"] for output in gain["outputs"]):
        return [f"{pilot} found no control that helps, so the later samples are used as they are."]
    what = "outputs whose means were stated" if gain["controls"] else "the uncertain inputs"
    found = [
        f"{pilot} fitted the output to {what}. The fit's mean is known, so only the residual (the "
        "output minus the fit) had to be averaged, over the later samples."
    ]
    if gain["n_without"] and result.status == "converged":
        found.append(
            f"Without controls the run would have taken about "
            f"{formatting.count(gain['n_without'], 'sample')}, "
            f"{_times(gain['n_without'] / result.n_samples)} as many."
        )
    slopes = [pair for output in gain["outputs"] for pair in output["slopes"].items()]
    if slopes:
        name, slope = max(slopes, key=lambda pair: abs(pair[1]))
        found.append(
            "The stated means are taken as exact, and samples can refute only a gross error. An "
            f"error in that of {printable(name)} moves the estimate {_times(abs(slope))} as far."
        )
    return [
        *found,
        "The kurtosis and the standard error are the residual's. The standard deviation, the "
        "extremes and the histogram are the output's own.",
    ]


def _of_levels(result: Result, gain: dict[str, Any]) -> list[str]:
    if not result.n_samples:
        return ["The pilot that shares the runs among the levels, or the first sample, is lacking."]
    found = [
        "The estimate is of the finest level's mean, and says nothing of that level's own error. "
        "Each sample adds up averages of a coarse level and of the differences between levels. "
        "The standard deviation, kurtosis, extremes and histogram are of those sums, not of single "
        "runs."
    ]
    if gain["cost_without"] and result.status == "converged":
        found.append(
            f"The runs cost {formatting.figure(gain['cost'], 3)} in the levels' unit, the pilot's "
            f"included. The finest level alone would have cost about "
            f"{formatting.figure(gain['cost_without'], 2)}, "
            f"{_times(gain['cost_without'] / gain['cost'])} as much."
        )
    if len(names := result.layout.names) > 1:
        found.append(f"The levels' figures are for {printable(names[gain['output']])}.")
    return found


def _level_row(result: Result, level: dict[str, Any]) -> list[str]:
    role = f"level {level['level']}"
    if not level["per_sample"]:
        role = "left out" if result.n_samples else formatting.UNKNOWN
    elif level["minus"] is not None:
        role += f" − level {level['minus']}"
    figures = (_figure(level[name]) for name in ("mean", "variance", "kurtosis"))
    runs = formatting.integer(level["runs"])
    return [str(level["level"]), _figure(level["cost"]), runs, role, *figures]


def _shares(output: dict[str, Any], most: int) -> str:
    shares = sorted(output["shares"].items(), key=lambda item: -item[1])
    named = [(name, share) for name, share in shares if share >= _LEAST_SHARE][:most]
    if len(shares) == 1:
        return shortened(printable(shares[0][0]), 24)
    words = [f"{shortened(printable(name), 24)} {share:.0%}" for name, share in named]
    return ", ".join(words + ["…"] * (len(named) < len(shares)))


def _percent(removed: float) -> str:
    """With enough nines to show what is left."""
    places = max(0, -1 - math.floor(math.log10(max(1 - removed, 1e-10))))
    return f"{removed:z.{places}%}"


def _times(ratio: float) -> str:
    return f"{formatting.figure(ratio, 3 if ratio >= 99 else 2)} times"


def _figure(value: float | None) -> str:
    return formatting.figure(math.nan if value is None else value, 3)
