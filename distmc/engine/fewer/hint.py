"""The estimator of a run without controls, which says so if they would cut a long run tenfold."""

from __future__ import annotations

import dataclasses

import numpy as np

from distmc.engine.fewer.sources import inputs_of
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.methods.fewer import wording
from distmc.methods.fewer.control_pilot import ControlPilot, rehearse
from distmc.methods.fewer.pricing import Pricing
from distmc.options import Options
from distmc.samples.outputs import Floats
from distmc.simulators.base import Simulator

_TRIALS = (64, 256)  # The samples with which fits are tried. Slow runs should hear early.
_GAIN = 10
_MOST_TARGETS = 200  # Fitting more would hold up a run that did not ask for it.
_MANY_CALLS, _MANY_POINTS = 10_000, 10**8
_LONG_SECONDS, _TIMED_AFTER = 60.0, 10.0


class HintingEstimator(Estimator):
    """The hint is a warning, and changes nothing else."""

    def __init__(self, simulator: Simulator, options: Options) -> None:
        super().__init__(simulator, options)
        self._first_rows: list[Floats] = []
        self._n_kept = 0
        self._trials = list(_TRIALS)
        self._next_seconds = 0.0

    def add(self, piece: Piece) -> None:
        super().add(piece)
        if self._n_kept == piece.start < _TRIALS[-1] and piece.values is not None:
            self._first_rows.append(piece.rows()[0])
            self._n_kept = piece.stop
            if self._trials and self._trials[0] <= piece.stop:
                self._next_seconds = 0.0

    def record_progress(self, n_evaluated: int, elapsed: float) -> None:
        super().record_progress(n_evaluated, elapsed)
        if not self._trials or self._n_kept < self._trials[0] or elapsed < self._next_seconds:
            return
        self._next_seconds = max(2 * elapsed, _TIMED_AFTER)
        forecast = self.report().n_forecast or 0
        many = _MANY_CALLS if self._simulator.per_sample else _MANY_POINTS
        slow = elapsed >= _TIMED_AFTER and elapsed * forecast >= _LONG_SECONDS * self.position
        if (forecast >= many or slow) and len(self.goal.targets) <= _MOST_TARGETS:
            size = max(size for size in self._trials if size <= self._n_kept)
            self._trials = [later for later in self._trials if later > size]
            self._try(np.concatenate(self._first_rows)[:size])

    def _try(self, rows: Floats) -> None:
        pricing = Pricing(self._options.method, dataclasses.replace(self.goal, max_samples=None))
        source = inputs_of(self._simulator, lambda: self.seed)
        pilot = ControlPilot(source.variables, pricing)
        rehearse(pilot, lambda n: source.points(0, rows[:n]), rows)
        if pilot.plain and _GAIN * pilot.forecast() <= (plain := pricing.runs(pilot.plain)):
            self.notes.append(wording.hint(plain, pilot.forecast()))
            self._trials = []
