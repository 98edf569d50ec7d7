"""The analysis of `quantile`: one stream, whose values go to the quantiles' rule."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import cast

from distmc.engine.analysis import RunFacts, Stream
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.methods.quantiles.advice import MAX_VALUES
from distmc.methods.quantiles.rule import Found, QuantileRule, Quantiles, Side
from distmc.options import Options
from distmc.result import Milestone, Result
from distmc.simulators.base import Simulator
from distmc.studies.quantile_result import Quantile

_MANY_QUANTILES = 100


class _Keeper(Estimator):
    """An estimator whose rule is given the values themselves."""

    @property
    def quantiles(self) -> QuantileRule:
        return cast(QuantileRule, self.rule)

    def admits(self, piece: Piece) -> bool:
        return (piece.values is not None or not piece.n) and super().admits(piece)

    def add(self, piece: Piece) -> None:
        if piece.n and not self._ends_the_run(piece):
            self.quantiles.keep(piece.rows()[0])
        super().add(piece)

    def _ends_the_run(self, piece: Piece) -> bool:
        skipping = self._options.on_failure == "skip"
        return bool(piece.failures) and (piece.failures[-1].fatal or not skipping)


class QuantileAnalysis:
    needs_rows = True

    def __init__(
        self, simulator: Simulator, q: float | tuple[float, ...], side: Side, options: Options
    ) -> None:
        self._q, self._side, self._options = q, side, options
        self._qs = q if isinstance(q, tuple) else (q,)
        own = copy.copy(options)
        own.method = Quantiles(self._qs, side, sized=options.max_samples is not None)
        self._keeper = _Keeper(simulator, own)
        self._history: list[list[Milestone]] = []
        """At each of some sizes, a milestone for each q."""
        self.streams = [Stream("", simulator, self._keeper)]

    def begin(self, seed: int) -> None:
        self._keeper.seed = seed

    def warnings(self) -> list[str]:
        return list(map(_reworded, self._keeper.warnings()))

    def converged(self) -> bool:
        return self._keeper.report().converged

    def record_progress(self, stream: int, n_evaluated: int, elapsed: float) -> None:
        keeper = self._keeper
        keeper.record_progress(n_evaluated, elapsed)
        growth = 3 if len(self._qs) * len(keeper.goal.layout) > _MANY_QUANTILES else 1.2
        last = self._history[-1][0].n_samples if self._history else 0
        if keeper.layout is not None and keeper.position >= max(last + 8, growth * last):
            self._history.append(self._milestones(n_evaluated, elapsed))

    def result(self, facts: RunFacts) -> Quantile:
        keeper, (n_evaluated,) = self._keeper, facts.n_evaluated
        full = facts.status == "max_samples" and keeper.position < keeper.goal.budget
        # The estimator would name a budget that was not reached.
        run = keeper.result("cancelled" if full else facts.status, n_evaluated, facts.elapsed, 0)
        now = self._milestones(n_evaluated, facts.elapsed)
        targets = [target.output for target in keeper.goal.targets]
        limits = [m.low[j] for m in now for j in targets if self._side != "upper"]
        limits += [m.high[j] for m in now for j in targets if self._side != "lower"]
        run = replace(
            run,
            status=facts.status,
            workers=facts.workers,
            guaranteed=all(map(math.isfinite, limits)) and not run.doubts,
            method=self._options.method,
            warnings=(*map(_reworded, run.warnings), *self._closing(run, full, facts)),
            doubts=tuple(map(_reworded, run.doubts)),
        )
        run = facts.added_to(run)
        past = [points for points in self._history if points[0].n_samples < keeper.position]
        parts = (_part(run, history) for history in zip(*past, now, strict=True))
        return Quantile(run, tuple(parts), self._q, self._side)

    def _milestones(self, n_evaluated: int, elapsed: float) -> list[Milestone]:
        def milestone(found: list[Found]) -> Milestone:
            values, lows, highs = zip(*((f.value, *f.interval) for f in found), strict=True)
            return Milestone(self._keeper.position, n_evaluated, elapsed, values, lows, highs)

        return list(map(milestone, self._keeper.quantiles.estimates()))

    def _closing(self, run: Result, full: bool, facts: RunFacts) -> list[str]:
        found = []
        if facts.status not in ("running", "converged"):
            found += self._keeper.quantiles.obstacles()
        if full:
            found.append(
                f"quantile keeps at most {MAX_VALUES:,} values, which ended the run after "
                f"{run.n_samples:,} samples"
            )
        constant = run.n_samples - run.n_failed > 1 and not any(run.layout.row(run.std))
        if constant and facts.status != "running" and not self._options.allow_constant:
            found.append(
                f"all {run.n_samples - run.n_failed:,} samples were identical: if the simulator "
                "should vary, check that it uses its seed or generator"
            )
        return found


def _part(run: Result, history: tuple[Milestone, ...]) -> Result:
    """The run as the displays see one q: with the quantile in place of the mean."""
    now, shaped = history[-1], run.layout.shaped
    unknown = shaped([math.nan] * len(now.mean))
    return replace(
        run,
        mean=shaped(now.mean),
        interval=(shaped(now.low), shaped(now.high)),
        half_width=unknown,
        std_error=unknown,
        history=history if run.history else (),
        histogram=None,
        extremes=None,
    )


def _reworded(message: str) -> str:
    """The estimator speaks of a mean."""
    for words in ("this is the ", "may bias the "):
        message = message.replace(f"{words}mean", f"{words}quantile")
    return message
