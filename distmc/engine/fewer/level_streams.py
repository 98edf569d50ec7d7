"""The streams of a multilevel simulator: their shared outputs, and their errors."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod

from distmc.engine.analysis import Stream
from distmc.engine.fewer.differences import LevelReader
from distmc.engine.pieces import Failure, Piece
from distmc.engine.scheduling.estimator import Estimator, sample_error
from distmc.errors import MismatchError, SimulatorError
from distmc.options import Options
from distmc.samples.outputs import Layout, Limits
from distmc.simulators.multilevel import PILOT, LevelRuns, Multilevel


class LevelStreams(ABC):
    """The finest level's first run sets the outputs, so that their order and units are its own."""

    needs_rows = True

    def __init__(self, simulator: Multilevel, options: Options) -> None:
        self._simulator, self._options = simulator, options
        self._estimator = Estimator(simulator.combined(None), options)
        self.layout: Layout | None = None
        self.limits: Limits | None = None
        self.readers = {
            place: LevelReader(self, LevelRuns(simulator, place)) for place in simulator.places
        }
        self.pilots = [reader for place, reader in self.readers.items() if place.lane == PILOT]
        self.streams = [
            Stream(
                f"lane {lane} of {simulator.n_lanes}, level {level}",
                reader.runs,
                reader,
                scenario=str(level),
                locate=functools.partial(self._locate, reader.runs),
                subtracted=True,
            )
            for (lane, level), reader in self.readers.items()
        ]

    def begin(self, seed: int) -> None:
        self._estimator.seed = seed

    def warnings(self) -> list[str]:
        return self._estimator.warnings()

    def converged(self) -> bool:
        return self._estimator.report().converged

    @abstractmethod
    def needed(self, reader: LevelReader) -> int | None: ...

    @abstractmethod
    def horizon(self, reader: LevelReader) -> int: ...

    @abstractmethod
    def advance(self, reader: LevelReader) -> None: ...

    def waits(self, reader: LevelReader) -> bool:
        return self.layout is None and reader is not self.pilots[-1]

    def check(self, reader: LevelReader, piece: Piece) -> None:
        assert piece.layout is not None
        if self.layout is None:
            self._estimator.admits(piece)
            self.layout, self.limits = self._estimator.layout, self._estimator.limits
        elif not piece.start and _outputs(piece.layout) != _outputs(self.layout):
            seed = self._estimator.seed
            message = (
                f"sample 0 returned {piece.layout}, but the finest level returns {self.layout}; "
                "all levels must have the same outputs"
            )
            raise MismatchError(message, 0, seed, reader.runs.inputs(seed, 0).seed)

    def error(self, reader: LevelReader, failure: Failure) -> SimulatorError:
        seed, timeout = self._estimator.seed, self._options.sample_timeout
        arguments = f"simulator, seed={seed}, index={reader.runs.run_index(failure.at)}"
        arguments += f", sample_timeout={timeout:g}" if timeout else ""
        hint = f"Reproduce it with distmc.replay({arguments})"
        return sample_error(reader.runs, seed, failure, hint=hint)

    @staticmethod
    def _locate(runs: LevelRuns, error: SimulatorError) -> None:
        """Name the level, and give the index that replays the run."""
        hint, problem = str(error).removeprefix(error.problem), error.problem
        if (own := error.index) is not None:
            error.index = runs.run_index(own)
            problem = problem.replace(f"sample {own} ", f"sample {error.index} ", 1)
        error.problem = f"level {runs.place.level}: {problem}"
        error.args = (error.problem + hint,)


def _outputs(layout: Layout) -> tuple[str, set[str]]:
    """Levels may differ in the order and units of these, which are then converted."""
    return layout.kind, set(layout.names)
