"""The small timed run from which a plan learns a simulator's spread and speed."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from distmc.api import options_from, submit
from distmc.engine.scheduling.mean import Mean
from distmc.methods.base import Goal, Rule
from distmc.methods.qmc import FIRST_LEVEL, Decay, Lattice, Sobol
from distmc.methods.spend import Spend
from distmc.planning.recording import LevelRecorder, Recorder
from distmc.result import Result
from distmc.run import Run
from distmc.samples.outputs import Floats
from distmc.samples.sequences import MAX_POINTS
from distmc.simulators.base import Simulator
from distmc.simulators.multilevel import Multilevel

FEWEST = 16  # The clock does not end a pilot with fewer samples, however slow they are.
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Survey:
    """A method that only spends its budget, and so has no advice about it."""

    name: ClassVar[str] = "pilot"
    can_skip: ClassVar[bool] = True
    sequence: ClassVar[str | None] = None

    def start(self, goal: Goal) -> Rule:
        return Spend(goal.budget)


@dataclass
class _Observed:
    """A quasi-Monte Carlo method that keeps hold of its rule's record."""

    method: Sobol | Lattice

    def __post_init__(self) -> None:
        self.name, self.can_skip, self.sequence = self.method.name, False, self.method.sequence

    def start(self, goal: Goal) -> Rule:
        rule = self.method.start(goal)
        self.decay = rule.decay
        return rule


class Pilot(NamedTuple):
    """A run of independent samples. The lists have an entry for each level, the finest last."""

    result: Result
    seconds: list[float]
    """Of one run."""
    rows: list[Floats]
    """The first samples, if they were kept."""


def independent(
    simulator: Simulator, samples: int, seconds: float, keywords: dict[str, Any], needs_rows: bool
) -> Pilot:
    """`simulator` is prepared."""
    survey = {"method": Survey(), "max_samples": samples, "audit": False}
    options = options_from(keywords | survey, "plan")
    if isinstance(simulator, Multilevel):
        levels = LevelRecorder(simulator, options)
        run, rows, count = Run(simulator, options, False, levels), levels.rows, len(levels.pilots)
    else:
        recorder = Recorder(simulator, options, needs_rows)
        run, rows, count = (
            Run(simulator, options, False, Mean(simulator, recorder)),
            recorder.rows,
            1,
        )
    run._in_background()
    result = stopped(run, seconds, FEWEST)
    return Pilot(result, [run._sample_seconds(level) for level in range(count)], rows())


def along_sequence(
    simulator: Simulator,
    method: Sobol | Lattice,
    points: int,
    seconds: float,
    keywords: dict[str, Any],
) -> tuple[Decay, float]:
    """How the method's error estimate falls, and the seconds that each point took."""
    observed = _Observed(method)
    points = 1 << (min(max(points, FIRST_LEVEL), MAX_POINTS).bit_length() - 1)
    _, each = _run(simulator, seconds, FIRST_LEVEL, method=observed, max_samples=points, **keywords)
    return observed.decay, each


def _run(
    simulator: Simulator, seconds: float, fewest: int, **keywords: Any
) -> tuple[Result, float]:
    run = submit(simulator, audit=False, **keywords)  # Its samples prove nothing.
    return stopped(run, seconds, fewest), run._sample_seconds()


def stopped(run: Run, seconds: float, fewest: int) -> Result:
    """Spend the budget, or stop after `seconds` once `fewest` samples have succeeded."""
    began = 0.0
    try:
        while not run.done():
            with contextlib.suppress(TimeoutError):
                run.result(_POLL_SECONDS)
            now = run.snapshot()
            if not now.n_evaluated:
                began = now.elapsed  # Starting a cluster must not use up the pilot's time.
            elif now.elapsed - began >= seconds and now.n_samples - now.n_failed >= fewest:
                break
    finally:
        run.cancel()
    return run.result()
