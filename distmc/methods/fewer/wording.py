"""Assumptions, doubts and advice, reworded for what a rule sees in place of the output."""

from __future__ import annotations

import math

from distmc.samples.sums import Moments

_KURTOSIS = "kurtosis of "


def on_residual(assumption: str, stated: bool) -> str:
    own = f"the residual's {assumption}" if assumption.startswith("kurtosis") else assumption
    return f"{own} and the stated means are exact" if stated else own


def on_differences(assumption: str) -> str:
    if assumption.startswith("kurtosis"):
        return f"the levels' combined differences have {assumption}"
    return f"all levels' {assumption}"


def doubt_of_residual(doubt: str) -> str:
    return _about(doubt, "the residual (what the controls leave) of ", "or run without controls")


def doubt_of_differences(doubt: str, heaviest: str) -> str:
    advice = f"the rare, large values come mostly from {heaviest}"
    return _about(doubt, "the levels' combined differences in ", advice)


def _about(doubt: str, subject: str, advice: str) -> str:
    if _KURTOSIS not in doubt:
        return doubt
    return f"{doubt.replace(_KURTOSIS, _KURTOSIS + subject, 1)}; {advice}"


def after_pilot(warning: str) -> str:
    return warning.replace("the budget is", "what the controls' pilot leaves of the budget is")


def refuted(label: str, stated: float, moments: Moments) -> str:
    error = moments.std() / math.sqrt(moments.n)
    digits = 2 + max(2, math.ceil(math.log10(abs(stated / error)))) if stated and error else 6
    return (
        f"the mean of the control, {label}, was stated as {stated!r}, but its samples average "
        f"{moments.mean:.{min(digits, 17)}g} with a standard error of {error:.2g}; a wrong mean "
        "biases the estimate, so the interval is not guaranteed: correct it, or drop that control"
    )


def rounded(label: str, stated: float, error: float) -> str:
    return (
        f"the mean of the control, {label}, was stated as {stated!r}: if that is rounded, the "
        f"estimate may be off by a further {error:.2g}, which the interval does not cover; give "
        "more digits"
    )


def twins(level: int, in_doubt: bool) -> str:
    found = f"level {level} and the finest level gave identical values throughout the pilot"
    if not in_doubt:
        return f"{found}; check that they are different models, or drop the finest"
    return (
        f"{found}, so the finest may not be the model that was meant, and nothing is guaranteed: "
        "levels share a process, so check that their set-ups share no cache or global"
    )


def left_out(names: list[str]) -> str:
    more = f" (and {len(names) - 1:,} more)" if names[1:] else ""
    return (
        f"the parameter {names[0]!r}{more} is not used as a control, because its ppf or cdf "
        "fails on arrays, or its draws do not follow them, as when they are wrapped or clipped"
    )


def no_room(budget: int) -> str:
    return (
        f"a budget of {budget:,} samples leaves no room for a pilot to fit the controls, so none "
        "is used; raise max_samples"
    )


def hint(plain: int, controlled: int) -> str:
    return (
        f"this run is forecast to take about {_round(plain):,} samples, and with "
        f"controls='parameters' about {_round(controlled):,} or fewer; see docs/fewer-runs.md"
    )


def _round(count: int) -> int:
    return round(count, 2 - len(str(count)))
