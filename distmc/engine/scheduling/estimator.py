"""The contiguous prefix of samples that counts, the method that watches it, and the result."""

from __future__ import annotations

import math
import platform
from collections.abc import Iterator
from functools import cache
from importlib import metadata

import numpy as np

from distmc.engine.analysis import Preview
from distmc.engine.pieces import FIRST_ALL_FAIL, Failure, Piece
from distmc.engine.scheduling.preview import previews
from distmc.errors import MismatchError, SimulatorError
from distmc.methods.anytime.rule import AnytimeRule
from distmc.methods.base import Report
from distmc.options import Options
from distmc.result import Extremes, Histogram, Milestone, Result, Status
from distmc.samples.outputs import OTHER_UNITS, Layout, Limits
from distmc.samples.summary import Tally
from distmc.samples.sums import Sums
from distmc.simulators.base import Simulator
from distmc.simulators.parameter_summary import summaries
from distmc.version import __version__

_MANY_OUTPUTS = 100
_UNBOUNDED = -math.inf, math.inf


class Estimator:
    """Takes pieces in order. Nothing that it decides depends on how the samples were split."""

    needs_rows = False

    def __init__(self, simulator: Simulator, options: Options) -> None:
        self._simulator = simulator
        self._options = options
        self.seed = 0
        self.position = 0
        self.layout: Layout | None = None
        self.limits: Limits | None = None
        self.notes: list[str] = [*options.warnings(), *simulator.warnings()]
        """Warnings so far, other than the rule's."""
        self.doubts: list[str] = []
        """Reasons, other than the rule's, why nothing is guaranteed."""
        if options.retries and not simulator.repeatable:
            self.doubts.append(
                "without a seed, a retry is a new sample in place of one that failed, which may "
                "bias the mean, so nothing is guaranteed: pass {seed}, or use on_failure='skip'"
            )
        self._parameters = summaries(simulator)
        self._tally = Tally()
        self._first_failure: Failure | None = None
        self._history: list[Milestone] = []
        self._last_look = 0
        self._begin(options.implied_layout())

    @property
    def _total(self) -> Sums:
        return self._tally.sums

    def ask(self) -> int | None:
        """The index at which the next piece must end at the latest, or None at the end."""
        stop = self.rule.ask()
        if stop is not None and not self._total.n and self._first_failure is not None:
            return min(stop, FIRST_ALL_FAIL)
        return stop

    def horizon(self) -> int:
        """How far it pays to evaluate ahead."""
        return min(max(self.ask() or 0, self.rule.horizon()), self.goal.budget)

    def previews(self, finished: list[Piece]) -> Iterator[Preview]:
        """What the pieces that wait behind unfinished ones show of the looks to come."""
        if self.layout is None or not self.goal.has_tolerance:
            return
        if isinstance(self.rule, AnytimeRule):
            usable = filter(self.admits, finished)
            yield from previews(self.rule, self.position, self._total, usable)

    def cuts(self) -> tuple[int, ...]:
        """The places, besides the looks, where a piece is likely to have to end."""
        cuts = {self.rule.ask() or 0, self.rule.horizon(), self.goal.budget}
        if self._options.on_failure == "skip":
            cuts.add(FIRST_ALL_FAIL)
        return tuple(cuts)

    def admits(self, piece: Piece) -> bool:
        """Whether a piece has the run's outputs and keeps to its limits.

        One that was made before they were known may not. Evaluated again, it shows which sample
        is at fault. The first piece with a value sets the outputs.
        """
        if piece.layout is None or not piece.n:
            return True
        if self.layout is None:
            self._learn(piece.layout, _a_success(piece))
        if piece.layout != self.layout:
            return False
        if self.limits is None:
            return True
        least, greatest = piece.extremes()
        return bool((self._lows <= least).all() and (greatest <= self._highs).all())

    def add(self, piece: Piece) -> None:
        """Extend the prefix, or raise `SimulatorError` at a failure that is not to be skipped."""
        if piece.failures:
            last = piece.failures[-1]
            if last.fatal or self._options.on_failure == "raise":
                raise self.error(last)
            self._note_skipped(piece)
        self.position = piece.stop
        if piece.summary is not None:
            self._tally.add(piece.summary)
        elif piece.n:
            self._tally.add_rows(*piece.rows())
        if self.position == self.rule.ask():
            self.rule.tell(self._total)
            self._last_look = self.position
        hopeless = self.position >= FIRST_ALL_FAIL or self.rule.ask() is None
        if hopeless and self._first_failure is not None and not self._total.n:
            raise self.error(self._first_failure, f"the first {self.position} samples all failed: ")

    def error(self, failure: Failure, preface: str = "") -> SimulatorError:
        label, options = self._simulator.label, self._options
        arguments = [label if label.isidentifier() else "simulator", f"seed={self.seed}"]
        arguments.append(f"index={failure.at}")
        if options.method.sequence:
            arguments.append(f"method={options.method.name!r}")
        if options.sample_timeout:
            arguments.append(f"sample_timeout={options.sample_timeout:g}")
        hint = f"Reproduce it with distmc.replay({', '.join(arguments)})"
        return sample_error(self._simulator, self.seed, failure, preface, hint)

    def warnings(self) -> list[str]:
        """Those so far, which should not wait for the end of the run."""
        return [*self.notes, *self.rule.warnings, *self.doubts]

    def record_progress(self, n_evaluated: int, elapsed: float) -> None:
        """Add to the history if the prefix has grown by a fifth.

        With many outputs a point is dear, and least so where the rule has just looked at them.
        """
        growth = 1.2
        if len(self.goal.layout) > _MANY_OUTPUTS:
            growth = 3 if self.position == self._last_look else 10
        last = self._history[-1].n_samples if self._history else 0
        if self._total.n and self.position >= max(last + 8, growth * last):
            self._history.append(self._milestone(self.report(), n_evaluated, elapsed))

    def report(self) -> Report:
        return self.rule.report(self.position, self._total)

    def result(self, status: Status, n_evaluated: int, elapsed: float, workers: int) -> Result:
        report, options, shaped = self.report(), self._options, self.goal.layout.shaped
        now = self._milestone(report, n_evaluated, elapsed)
        outputs = range(len(self.goal.layout))
        std = [self._total[j].std() for j in outputs]
        root = math.sqrt(report.averaged.n) or math.nan
        doubts = dict.fromkeys([*self.doubts, *report.doubts])
        warnings = [*self.notes, *self.rule.warnings, *doubts, *self._closing(status, report)]
        used = (
            self.position if self._options.method.can_skip else report.n_pilot + report.averaged.n
        )
        history = [point for point in self._history if point.n_samples < self.position]
        histogram, extremes = self._spread()
        return Result(
            mean=shaped(now.mean),
            half_width=shaped(list(map(_larger_side, now.mean, now.low, now.high))),
            interval=(shaped(now.low), shaped(now.high)),
            std=shaped(std),
            std_error=shaped([report.std_errors.get(j, std[j] / root) for j in outputs]),
            kurtosis=shaped([self._total[j].kurtosis for j in outputs]),
            status=status,
            guaranteed=report.proved and not doubts,
            assumption=report.assumption,
            kurtosis_max=report.kurtosis_max,
            n_samples=used,
            n_pilot=report.n_pilot,
            n_evaluated=n_evaluated,
            n_failed=self.position - self._total.n,
            n_forecast=report.n_forecast,
            simulator=self._simulator.label,
            seed=self.seed,
            alpha=options.alpha,
            abs_tol=self.goal.layout.without_units("abs_tol", options.abs_tol),
            rel_tol=options.rel_tol,
            method=options.method,
            max_samples=options.max_samples,
            max_time=options.max_time,
            versions=dict(_versions()),
            elapsed=elapsed,
            workers=workers,
            warnings=tuple(dict.fromkeys(warnings)),
            doubts=tuple(doubts),
            history=(*history, now) if self._total.n else (),
            histogram=histogram,
            extremes=extremes,
            parameters=self._parameters,
            structure=self.goal.layout,
        )

    def _begin(self, layout: Layout) -> None:
        goal = self._options.goal(layout, self._simulator)
        self._options.limits(layout)
        rule = self._options.method.start(goal)
        while (stop := rule.ask()) is not None and stop <= self.position:
            rule.tell(Sums())  # Every sample so far was skipped.
        self.goal, self.rule = goal, rule

    def _learn(self, layout: Layout, index: int) -> None:
        if layout != self.goal.layout:
            given = list(self.rule.warnings)
            try:
                self._begin(layout)
            except ValueError as error:
                sample_seed = self._simulator.inputs(self.seed, index).seed
                message = f"sample {index} returned {layout}, but {error}"
                raise MismatchError(message, index, self.seed, sample_seed) from None
            self.notes += given
        self.layout, self.limits = layout, self._options.limits(layout)
        if self.limits is not None:
            self._lows, self._highs = np.array(self.limits).T

    def _note_skipped(self, piece: Piece) -> None:
        if self._first_failure is None:
            self._first_failure = piece.failures[0]
        outside = next((failure for failure in piece.failures if failure.outside), None)
        if outside is not None and not any(d.startswith("a skipped") for d in self.doubts):
            self.doubts.append(
                "a skipped failure may depend on the machine and not on the sample alone, so "
                f"nothing is guaranteed: sample {outside.at} {_first_line(outside.cause)}"
            )
        unit = next((failure for failure in piece.failures if OTHER_UNITS in failure.cause), None)
        if unit is not None and not any(d.startswith("samples were skipped") for d in self.doubts):
            self.doubts.append(
                "samples were skipped for their units alone, which may bias the mean, so nothing "
                f"is guaranteed: sample {unit.at} {_first_line(unit.cause)}"
            )

    def _closing(self, status: Status, report: Report) -> list[str]:
        """The warnings that only the end of a run can word."""
        closing = []
        if status != "running" and (first := self._first_failure) is not None:
            failed = self.position - self._total.n
            closing.append(
                f"{failed:,} of {self.position:,} samples ({100 * failed / self.position:.3g}%) "
                "failed and were skipped, so this is the mean of the runs that succeed; "
                f"the first, sample {first.at}, {_first_line(first.cause)}"
            )
        if status in ("max_samples", "max_time") and self.goal.has_tolerance:
            budget = f"max_time={self._options.max_time or 0:g} s"
            if status == "max_samples":
                budget = f"max_samples={self.goal.budget:,}"
                if self.goal.budget == self._simulator.max_samples:
                    budget = f"the {self.goal.budget:,} samples that the simulator can give"
            needed = "how many more samples it needs is not known yet"
            if report.n_forecast is not None and report.n_forecast > self.position:
                needed = f"it needs about {report.n_forecast - self.position:,} more samples"
            closing.append(
                f"the budget ({budget}) ended the run after {self.position:,} samples, "
                f"before the tolerance was met: {needed}"
            )
        return closing

    def _milestone(self, report: Report, n_evaluated: int, elapsed: float) -> Milestone:
        outputs = range(len(self.goal.layout))
        mean = tuple(report.means.get(j, report.averaged[j].mean) for j in outputs)
        low, high = zip(*(report.intervals.get(j, _UNBOUNDED) for j in outputs), strict=True)
        return Milestone(self.position, n_evaluated, elapsed, mean, low, high)

    def _spread(self) -> tuple[object, Extremes | None]:
        if (spread := self._tally.spread()) is None:
            return None, None
        layout = self.goal.layout
        histograms = layout.holding(list(map(Histogram._make, spread.histograms())))
        return histograms, Extremes(*(layout.shaped(each.tolist()) for each in spread[:4]))


def _a_success(piece: Piece) -> int:
    """The index of a sample that succeeded; if the piece has rows or no failure, the first."""
    if piece.values is not None:
        return int(piece.rows()[1][0])
    spread = piece.summary and piece.summary.spread
    return int(spread.least_at[0]) if spread and piece.failures else piece.start


def sample_error(
    simulator: Simulator, seed: int, failure: Failure, preface: str = "", hint: str = ""
) -> SimulatorError:
    sample_seed = simulator.inputs(seed, failure.at).seed
    given = "" if sample_seed is None else f", sample seed {sample_seed}"
    message = f"{preface}sample {failure.at} (seed {seed}{given}) {failure.cause}\n{failure.detail}"
    return SimulatorError(message.rstrip(), failure.at, seed, sample_seed, hint)


def _larger_side(mean: float, low: float, high: float) -> float:
    return math.inf if math.isnan(mean) else max(mean - low, high - mean)


def _first_line(text: str) -> str:
    return text.partition("\n")[0][:200].rstrip(".:")


@cache
def _versions() -> dict[str, str]:
    versions = {"distmc": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "distributed"):
        versions[package] = metadata.version(package)
    return versions | {"machine": platform.machine()}
