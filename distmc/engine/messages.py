"""What the coordinator asks of a simulator's process, and what comes back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distmc.engine.machine import Machine, Surroundings
from distmc.engine.pieces import Failure, Piece
from distmc.samples.outputs import Layout, Limits

TESTED_ROWS = 16384
"""The audit tests so many first samples for independence, and needs their values."""


@dataclass(frozen=True)
class Job:
    """What all the tasks of one run share, apart from the simulator."""

    name: str
    """Unique to the run. A simulator's process serves one job."""
    seed: int
    threads: int = 1
    retries: int = 0
    skip: bool = False
    timeout: float | None = None
    keep_cells: bool = False
    """Always send a vectorized call's values, and not only its sums."""
    replaying: bool = False
    numpy_errors: Mapping[str, Any] = field(default_factory=np.geterr)
    """What the caller has told numpy to do about overflow and the like."""
    surroundings: Surroundings | None = None
    hash_seed: int = 0
    """The simulator's PYTHONHASHSEED, which fixes the order of a set of strings."""
    only_stream: int | None = None
    """For the audit: the process will serve no other, so the others' set-ups can be left out."""


@dataclass(frozen=True)
class Request:
    """Evaluate the samples `start ≤ i < stop`, or as many of the first as fit in `seconds`."""

    job: Job
    start: int
    stop: int
    seconds: float
    cuts: tuple[int, ...] = ()
    """Indices at which a piece must end, besides the looks."""
    layout: Layout | None = None
    limits: Limits | None = None
    suspect: bool = False
    """The range has been on dying workers: say if it is running when this one dies."""
    alone: bool = False
    """Run nothing beside it, so that it alone can be to blame."""
    crashes: Mapping[int, tuple[int, Failure]] = field(default_factory=dict)
    """How many processes a sample has already ended in this task, and the last such failure."""
    repeat: int = 0
    """Numbers the audit's requests, from 1. Each needs a process that has run nothing before."""
    prefer: str | None = None
    """The worker to run on, if it is still there."""
    twice: bool = False
    """Evaluate the range a second time, in the same process."""
    stream: int = 0
    """Which of the run's streams of samples, such as the scenarios of a sweep."""

    @property
    def key(self) -> tuple[int, int, int]:
        """What tells it from the other requests in flight."""
        return self.stream, self.start, self.repeat


class Mark(NamedTuple):
    """Where a sample left a global generator. Samples that seeded it alike have equal values."""

    generator: str
    value: int
    sample: int


class Batch(NamedTuple):
    """Consecutive pieces, with the work that they took."""

    pieces: list[Piece]
    n_evaluated: int
    seconds: float
    doubt: str | None = None
    warnings: Sequence[str] = ()
    machine: Machine | None = None
    longest: float = 0.0
    """The seconds of its longest call."""
    marks: Sequence[Mark] = ()
    unseeded: bool = False
    """For the audit's requests: the call's randomness may not come from the seed."""
    process: int = 0
    retried: bool = False
    """Some call of its process has been a second attempt at a sample."""
    """The id of the process that made it."""


class Reply(NamedTuple):
    """The answer to a request. Samples that its batches do not reach are still to be done."""

    request: Request
    batches: list[Batch]
    deaths: int = 0
    """Workers that were lost with the request: running it if it is a suspect, else holding it."""
    worker: str | None = None
    seconds: float = 0.0
    """How long it held its slot, which includes starting a process."""
    redrawn: bool = False
    """A call that had run for over a second was given up, so its sample is drawn afresh."""
