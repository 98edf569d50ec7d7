"""What a result claims, in plain sentences for someone who did not start the run."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal, NamedTuple

from distmc.display import formatting, text

if TYPE_CHECKING:
    from distmc.display.estimates import Estimate
    from distmc.result import Result

Tone = Literal["good", "neutral", "caution", "bad"]


class Statement(NamedTuple):
    label: str
    tone: Tone
    words: str


def guarantee(result: Result, outputs: list[Estimate]) -> Statement:
    """How far the interval can be trusted."""
    targets = text.targets(outputs)
    level = text.level_of(result)
    if all(math.isnan(output.mean) for output in outputs):
        return Statement("No estimate", "neutral", "There is no sample to estimate the mean from.")
    doubt = "There is reason to doubt what the method assumes: see the warnings. "
    if not all(output.bounded for output in targets):
        outside = all(output.report_only for output in outputs) and not result.doubts
        words = doubt if result.doubts else "The method needs more samples to give an interval. "
        if outside:
            words = "This mean is outside the guarantee. "
        if any(output.approximate for output in targets):
            words += (
                f"The approximate interval rests on the standard error{level and f' at {level}'}, "
                "and is too narrow if rare, large values have not turned up."
            )
        if outside:
            return Statement("Report only", "neutral", words.strip())
        return Statement("Not guaranteed", "bad" if result.doubts else "caution", words.strip())
    if result.assumption is None:
        words = "The interval is the method's own estimate of its error, with no confidence level. "
        if level:
            words = f"The method aims at {level} confidence, but nothing proves that it does. "
        words += "The error may be larger than the interval suggests."
        if result.doubts:
            return Statement("Heuristic, in doubt", "bad", doubt + words)
        return Statement("Heuristic, no guarantee", "caution", words)
    if result.doubts:
        words = f"{doubt}Do not rely on the {level} confidence, which needs {result.assumption}."
        return Statement("Not guaranteed", "bad", words)
    if not result.guaranteed:
        words = f"The proof of {level} confidence does not cover a run that stops at this point."
        return Statement("Not guaranteed", "caution", words)
    if len(outputs) == 1:
        claim = f"the true mean lies in {formatting.bounds(outputs[0].low, outputs[0].high)}"
    elif len(targets) < len(outputs):
        claim = "every interval not marked “report only” holds its true mean"
    else:
        claim = f"all {len(outputs):,} intervals hold their true means at once"
    if result.n_failed:
        claim = f"for the runs that succeed, {claim}"
    return Statement(
        f"Guaranteed if {result.assumption}",
        "good",
        f"With at least {level} confidence, {claim}. That is proved for finite samples, given the "
        "assumption, which samples can contradict but never confirm. It covers sampling error, "
        "not error in the model.",
    )


def outcome(result: Result, outputs: list[Estimate]) -> Statement:
    """Why the run ended, or that it has not."""
    samples = formatting.count(result.n_samples, "sample")
    if result.status == "running":
        return Statement("Unfinished", "neutral", f"This is the state after {samples}.")
    if result.status == "converged":
        # With no guarantee, that the error is within the tolerance is only the method's opinion.
        if result.guaranteed:
            return Statement("Tolerance met", "good", f"It took {samples}.")
        words = f"After {samples} the method judged the tolerance met."
        return Statement("Finished", "neutral", words)
    forecast = ""
    if result.n_forecast and result.n_forecast > result.n_samples and text.has_tolerance(outputs):
        forecast = (
            f" The tolerance should need about {formatting.integer(result.n_forecast)} in all."
        )
    if result.status == "cancelled":
        return Statement("Cancelled", "caution", f"The run was stopped after {samples}.{forecast}")
    if result.status == "failed":
        return Statement("Failed", "bad", f"An error ended the run after {samples}.{forecast}")
    budget = "sample" if result.status == "max_samples" else "time"
    words = f"The {budget} budget ended the run after {samples}."
    if text.has_tolerance(outputs):
        return Statement("Tolerance not met", "caution", words + forecast)
    return Statement("Budget spent", "neutral", f"{words} No tolerance was set.")


def statements(result: Result, outputs: list[Estimate]) -> list[Statement]:
    found = [guarantee(result, outputs), outcome(result, outputs)]
    if result.n_failed:
        words = (
            f"The mean is of the runs that succeed; {text.skipped(result)}. If failing depends on "
            "the value, it is not the mean of all runs."
        )
        found.append(Statement("Failures skipped", "caution", words))
    if text.unaudited(result):
        words = "No sample was made again, to check that it follows from the seed alone."
        found.append(Statement("Not audited", "neutral", words))
    return found


def tails(result: Result, output: Estimate) -> str:
    """What an output's kurtosis says about the assumption."""
    if math.isnan(output.kurtosis):
        return "Kurtosis is undefined until the samples vary."
    meaning = "Kurtosis measures how much of the spread comes from rare, extreme values."
    if output.report_only:
        return f"{meaning} This output is outside the guarantee, so no bound applies."
    if result.kurtosis_max is None:
        return f"{meaning} This method assumes no bound on it."
    if output.kurtosis > result.kurtosis_max:
        return f"{meaning} The samples exceed the bound that the guarantee needs."
    if result.n_samples - result.n_failed <= result.kurtosis_max + 1:
        return f"{meaning} So few samples could not exceed the bound, whatever the simulator."
    return (
        f"{meaning} The samples are within the bound, but they cannot rule out extremes too rare "
        "to have turned up."
    )
