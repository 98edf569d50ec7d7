"""One model at several levels of accuracy, whose differences add up to the finest level.

Runs are grouped in *lanes*. The levels of one lane get the same randomness for their i-th run, and
different lanes get independent randomness. Lane 0 is the pilot's, and has every level. Lane l + 1
has level l and the coarser level that is subtracted from it.
"""

from __future__ import annotations

import copy
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from distmc.checks import real_number
from distmc.samples import stream
from distmc.samples.stream import Cell, Cells
from distmc.simulators.base import Inputs, Simulator
from distmc.simulators.functions import as_simulator
from distmc.simulators.parameters import Parameters

MAX_LEVELS = 24
PILOT = 0


class Place(NamedTuple):
    lane: int
    level: int


class Multilevel(Simulator):
    """What `multilevel` returns. Its streams are the `places`, in order."""

    stream_heading = "level"

    def __init__(
        self, levels: Sequence[Simulator], costs: tuple[float, ...] | None, corrections: bool
    ) -> None:
        self.levels, self.costs, self.corrections = tuple(levels), costs, corrections
        self.per_sample = all(level.per_sample for level in levels)
        self.repeatable = all(level.repeatable for level in levels)
        self.runs_python = any(level.runs_python for level in levels)
        self.n_lanes = len(levels) + 1
        self.places = [Place(PILOT, level) for level in range(len(levels))] + [
            Place(fine + 1, level)
            for fine in range(len(levels))
            for level in ([fine] if corrections else range(fine + 1))
        ]
        # Calls share their numbers only if they make equally many samples.
        batches = [1 if level.per_sample else level.cells.batch for level in levels]
        self.call_size = min(filter(None, batches), default=None)

    def __repr__(self) -> str:
        return f"multilevel({list(self.levels)!r}, costs={self.costs})"

    @property
    def label(self) -> str:
        return f"multilevel({self.levels[-1].label}, {len(self.levels)} levels)"

    @property
    def parameters(self) -> Parameters:
        return self.levels[-1].parameters

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        if values:
            raise ValueError("a multilevel simulator has no scenarios; sweep its finest level")
        return self

    def prepared(self, sequence: str | None) -> Multilevel:
        if sequence is not None:
            raise TypeError(
                f"multilevel needs independent samples, and the {sequence} method chooses its own "
                "points; use Sequential, with distmc.replicated(...) levels if you wish"
            )
        levels = [level.prepared(None) for level in self.levels]
        return Multilevel(levels, self.costs, self.corrections)

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for level in self.levels for text in level.warnings()))

    def identity(self) -> object:
        return "multilevel", [level.identity() for level in self.levels]

    def stream(self, index: int) -> LevelRuns:
        return LevelRuns(self, self.places[index])

    def open(self, scratch: Path, replaying: bool) -> None:
        # The finest comes last, so that its set-up stands if the levels' overwrite each other.
        for level in self.levels:
            level.open(Path(tempfile.mkdtemp(prefix="level-", dir=scratch)), replaying)

    def part_for(self, stream: int | None) -> Simulator:
        """The audit makes the runs that decide the mean with no other level's set-up.

        That shows whether one has changed them, as through a cache that they share.
        """
        if stream is None:
            return self
        level = self.places[stream].level
        return self.levels[level] if self.corrections or level == len(self.levels) - 1 else self

    def located(self, run_index: int) -> tuple[LevelRuns, int]:
        """The inverse of `LevelRuns.run_index`."""
        rest, level = divmod(run_index, len(self.levels))
        index, lane = divmod(rest, self.n_lanes)
        return LevelRuns(self, Place(lane, level)), index

    def inputs(self, seed: int, index: int) -> Inputs:
        """Those of the finest level, and every name that only a coarser one has."""
        given = [level.inputs(seed, index) for level in self.levels]
        return Inputs(given[-1].seed, {k: v for each in given for k, v in each.parameters.items()})

    def combined(self, max_samples: int | None) -> Multilevel:
        """What stands for the stream of combined samples, which has this length."""
        stand_in = copy.copy(self)
        stand_in.max_samples = max_samples
        return stand_in


class LevelRuns(Simulator):
    """The runs of one level in one lane. Run i is that level's own sample i·lanes + lane."""

    stream_heading = Multilevel.stream_heading

    def __init__(self, whole: Multilevel, place: Place) -> None:
        self.place, self._whole = place, whole
        self._level = level = whole.levels[place.level]
        self.per_sample, self.repeatable = level.per_sample, level.repeatable
        self.runs_python = level.runs_python
        self.cells = Cells() if level.per_sample else Cells(whole.call_size)
        self.max_samples = level.max_samples and level.max_samples // whole.n_lanes

    @property
    def label(self) -> str:
        return self._level.label

    @property
    def parameters(self) -> Parameters:
        return self._level.parameters

    def take_warnings(self) -> list[str]:
        return self._level.take_warnings()

    def open(self, scratch: Path, replaying: bool) -> None:
        """For a replay, which must see the set-ups that the run's processes did."""
        self._whole.open(scratch, replaying)

    def run_index(self, index: int) -> int:
        """The number that tells a run from those of every other stream."""
        return self._own(index) * len(self._whole.levels) + self.place.level

    def draw(self, seed: int, cell: Cell) -> object:
        number = self._own(cell.number)
        if self.runs_python:
            stream.seed_globals(seed, number)
        start = number if self.per_sample else cell.start
        return self._level.draw(seed, Cell(number, start, start + cell.size))

    def inputs(self, seed: int, index: int) -> Inputs:
        return self._level.inputs(seed, self._own(index))

    def _own(self, number: int) -> int:
        return number * self._whole.n_lanes + self.place.lane


def multilevel(
    levels: Iterable[Simulator | Callable[..., Any]],
    costs: Iterable[float] | None = None,
    *,
    corrections: bool = False,
) -> Multilevel:
    """Estimate the mean of an accurate model mostly with runs of cheaper ones.

    Many runs go to the coarsest level, and few to the differences between neighbouring levels,
    which are given the same generator, seed and parameters. A pilot decides how many, and leaves
    out levels that do not pay. The estimate is of the **finest** level's mean: nothing is claimed
    about that level's own error.

    Parameters
    ----------
    levels
        Simulators of any form with the same outputs, from coarse to fine.
    costs
        What one run of each level costs, in any unit. They are given, not timed, so that a seed
        fixes the answer. Rough ones will do, and `plan` measures them, for which they may be left
        out.
    corrections
        Each level after the first already returns its difference from the one before.

    Notes
    -----
    `n_samples` and `max_samples` count *combined* samples, each of which averages one or more runs
    of every difference. `Result.n_calls` counts each level's runs. See docs/fewer-runs.md.

    Examples
    --------
    >>> import distmc
    >>> def growth(steps):
    ...     return distmc.vectorized(lambda rng, n: (1 + rng.random(n) / steps) ** steps)
    >>> model = distmc.multilevel([growth(4), growth(32), growth(256)], costs=[4, 32, 256])
    >>> result = distmc.estimate(model, abs_tol=0.002, seed=7, workers=0)
    >>> round(result.mean, 1), result.n_calls[0] > 100 * result.n_calls[2]
    (1.7, True)
    """
    if isinstance(levels, str | Mapping | set) or not isinstance(levels, Iterable):
        raise TypeError(f"levels must be a list of simulators, coarse to fine, not {levels!r:.80}")
    simulators = list(map(as_simulator, levels))
    if not 1 <= len(simulators) <= MAX_LEVELS:
        raise ValueError(f"multilevel takes 1 to {MAX_LEVELS} levels, not {len(simulators)}")
    if any(isinstance(level, Multilevel) for level in simulators):
        raise TypeError("a level cannot be multilevel itself; put all the levels in one list")
    if not isinstance(corrections, bool):
        raise TypeError(f"corrections must be True or False, not {corrections!r:.80}")
    checked = None if costs is None else _checked_costs(costs, len(simulators))
    return Multilevel(simulators, checked, corrections)


def _checked_costs(costs: object, count: int) -> tuple[float, ...]:
    if isinstance(costs, str | Mapping | set) or not isinstance(costs, Iterable):
        raise TypeError(f"costs must be a list with a number for each level, not {costs!r:.80}")
    checked = tuple(real_number(f"costs[{k}]", cost, above=0) for k, cost in enumerate(costs))
    if len(checked) != count:
        raise ValueError(f"costs must have one entry for each of the {count} levels: {checked}")
    if not max(checked) / min(checked) < 1e30:
        raise ValueError(f"costs must lie within a factor of 1e30 of each other: {checked}")
    return checked
