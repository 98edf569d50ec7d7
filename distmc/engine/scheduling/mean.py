"""The analysis of a plain run: one stream, and the estimator of its mean."""

from __future__ import annotations

from distmc.engine.analysis import RunFacts, Stream
from distmc.engine.scheduling.estimator import Estimator
from distmc.result import Result
from distmc.simulators.base import Simulator


class Mean:
    def __init__(self, simulator: Simulator, estimator: Estimator) -> None:
        self._estimator = estimator
        self.streams = [Stream("", simulator, estimator, previews=estimator.previews)]
        self.needs_rows = estimator.needs_rows

    def begin(self, seed: int) -> None:
        self._estimator.seed = seed

    def warnings(self) -> list[str]:
        return self._estimator.warnings()

    def converged(self) -> bool:
        return self._estimator.report().converged

    def record_progress(self, stream: int, n_evaluated: int, elapsed: float) -> None:
        self._estimator.record_progress(n_evaluated, elapsed)

    def result(self, facts: RunFacts) -> Result:
        (n_evaluated,) = facts.n_evaluated
        own = self._estimator.result(facts.status, n_evaluated, facts.elapsed, facts.workers)
        return facts.added_to(own)
