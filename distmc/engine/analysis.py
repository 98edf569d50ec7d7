"""What the coordinator needs from whatever a run computes: a mean, a sweep or quantiles.

A *stream* is one simulator's samples 0, 1, 2, ... A plain run has one, and a sweep has one for each
scenario. They share the seed, the cluster and the checkpoint.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

from distmc.engine.pieces import Piece
from distmc.errors import SimulatorError
from distmc.result import Result, Status
from distmc.samples.outputs import Layout, Limits
from distmc.simulators.base import Simulator


class Outcome(Protocol):
    """What every kind of result has."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    @property
    def n_evaluated(self) -> int: ...


R_co = TypeVar("R_co", bound=Outcome, covariant=True)


class Reader(Protocol):
    """Takes the pieces of one stream, in order."""

    @property
    def position(self) -> int:
        """Where the next piece begins."""

    @property
    def layout(self) -> Layout | None:
        """The outputs that every sample must have, once they are known."""

    @property
    def limits(self) -> Limits | None: ...

    def ask(self) -> int | None:
        """Where the next piece must end at the latest, or None if no more is wanted, ever.

        `position` itself means that the reader is waiting for another stream.
        """

    def horizon(self) -> int:
        """How far it pays to evaluate samples before they are asked for, within the budget."""

    def cuts(self) -> tuple[int, ...]:
        """The places, besides the looks, where a piece is likely to have to end."""

    def admits(self, piece: Piece) -> bool:
        """Whether a piece will do. If not, its samples are evaluated again."""

    def add(self, piece: Piece) -> None:
        """Take the next piece, or raise `SimulatorError` at a failure that ends the run."""


class Preview(NamedTuple):
    """The run will very likely go on past the look at `stop`, as far as `horizon`."""

    stop: int = 0
    horizon: int = 0


class Stream(NamedTuple):
    key: str
    """Its name in the checkpoint, which is empty for the one stream of a plain run."""
    simulator: Simulator
    """What `Simulator.stream` gives the workers for it."""
    reader: Reader
    scenario: str | None = None
    """Its name in the samples file and in messages."""
    locate: Callable[[SimulatorError], None] | None = None
    """Adds to an error which stream it came from."""
    subtracted: bool = False
    """Whether the claim is about its differences from another stream."""
    previews: Callable[[list[Piece]], Iterator[Preview]] | None = None
    """Reads the pieces that are waiting their turn, for a longer horizon. It changes nothing."""


class RunFacts(NamedTuple):
    """What the coordinator knows of a run, and a reader does not."""

    status: Status
    n_evaluated: tuple[int, ...]
    """By stream."""
    elapsed: float
    workers: int
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    n_audited: int = 0
    audited: bool = False
    amend: Callable[[Result], Result] | None = None

    def added_to(self, result: Result) -> Result:
        """An estimator's result, with what is known of the whole run."""
        result = dataclasses.replace(
            result,
            n_audited=self.n_audited,
            audited=self.audited,
            guaranteed=result.guaranteed and not self.doubts,
            warnings=tuple(dict.fromkeys([*self.notes, *result.warnings, *self.doubts])),
            doubts=tuple(dict.fromkeys([*self.doubts, *result.doubts])),
        )
        return self.amend(result) if self.amend else result


class Analysis(Protocol[R_co]):
    """The readers of a run's streams, and the result that they make together.

    The run ends when no reader asks for more. What they decide must not depend on the order in
    which different streams are served.
    """

    @property
    def streams(self) -> Sequence[Stream]:
        """`Request.stream` indexes them. More may be appended to this list during the run."""

    @property
    def needs_rows(self) -> bool:
        """Whether the pieces of a vectorized simulator must carry their values too."""

    def begin(self, seed: int) -> None:
        """Take the run's seed, before any piece."""

    def warnings(self) -> list[str]:
        """Those so far that should not wait for the end. Each is announced once."""

    def converged(self) -> bool: ...

    def record_progress(self, stream: int, n_evaluated: int, elapsed: float) -> None:
        """Hear that a stream's reader has taken a piece. `n_evaluated` is that stream's."""

    def result(self, facts: RunFacts) -> R_co: ...
