"""A plan's pilot that keeps its first rows, from which controls or levels can be priced."""

from __future__ import annotations

import numpy as np

from distmc.engine.analysis import RunFacts
from distmc.engine.fewer.differences import LevelReader
from distmc.engine.fewer.level_streams import LevelStreams
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.options import Options
from distmc.result import Result
from distmc.samples.outputs import Floats
from distmc.simulators.base import Simulator
from distmc.simulators.multilevel import PILOT, Multilevel

_KEPT = 5000


class Recorder(Estimator):
    """Without `needs_rows` it keeps those that come anyway, as a small vectorized call's do."""

    def __init__(self, simulator: Simulator, options: Options, needs_rows: bool) -> None:
        super().__init__(simulator, options)
        self.needs_rows = needs_rows
        self._blocks: list[Floats] = []
        self._n_kept = 0

    def add(self, piece: Piece) -> None:
        super().add(piece)
        if self._n_kept == piece.start < _KEPT and piece.values is not None and not piece.failures:
            self._blocks.append(piece.rows()[0])
            self._n_kept = piece.stop

    def rows(self) -> list[Floats]:
        return [np.concatenate(self._blocks)[:_KEPT]] if self._blocks else []


class LevelRecorder(LevelStreams):
    """Runs every level equally often, on the same randomness. The result is the finest's."""

    def __init__(self, simulator: Multilevel, options: Options) -> None:
        super().__init__(simulator, options)
        lengths = (pilot.runs.max_samples for pilot in self.pilots)
        self._size = min([self._estimator.goal.budget, *filter(None, lengths)])
        self._blocks: list[list[Floats]] = []

    def needed(self, reader: LevelReader) -> int | None:
        wanted = reader.runs.place.lane == PILOT and self._estimator.position < self._size
        # No level gets far ahead, or a cheap one would fill the memory while a dear one lags.
        return min(self._size, 2 * self._estimator.position + _KEPT) if wanted else None

    def horizon(self, reader: LevelReader) -> int:
        return self.needed(reader) or 0

    def advance(self, reader: LevelReader) -> None:
        start = self._estimator.position
        if count := min(self._size - start, *(len(pilot.rows) for pilot in self.pilots)):
            *_, finest = block = [pilot.rows.take(count) for pilot in self.pilots]
            if start < _KEPT:
                self._blocks.append(block)
            self._estimator.add(Piece(start, start + count, self.layout, count, values=finest))

    def record_progress(self, stream: int, n_evaluated: int, elapsed: float) -> None:
        """A plan shows no history."""

    def result(self, facts: RunFacts) -> Result:
        arguments = facts.status, sum(facts.n_evaluated), facts.elapsed, facts.workers
        return facts.added_to(self._estimator.result(*arguments))

    def rows(self) -> list[Floats]:
        return [np.concatenate(level)[:_KEPT] for level in zip(*self._blocks, strict=True)]
