"""Tell which tasks have taken so long that their worker may be hung or very slow."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from time import monotonic
from typing import TYPE_CHECKING, Any

from distmc.engine.messages import Request

if TYPE_CHECKING:
    from distributed import Future

_LEAST_PATIENCE = 3.0
_PATIENCE = 4  # Times the longest that a recent task took.
_BACKOFF = 16  # The sample itself may be what is slow, so each further copy waits far longer.
_SILENT_PATIENCE = 30.0


@dataclass
class Flight:
    """A request, and the copies of it that are on the cluster."""

    request: Request
    futures: list[Future[Any]] = field(default_factory=list)
    waiters: list[asyncio.Task[None]] = field(default_factory=list)
    worker: str | None = None
    """The one worker that may run it, if it is bound to one."""
    started: float | None = None
    """A time by which it should have been running."""

    def holders(self, where: Mapping[object, str]) -> set[str]:
        """The workers that have a copy, given the worker of each key."""
        return {where[future.key] for future in self.futures if future.key in where}


class Stragglers:
    """Dask does not say when a task starts, but tasks start in about the order of submission."""

    def __init__(self, flights: Mapping[tuple[int, int], Flight]) -> None:
        """`flights` is kept in that order by its owner."""
        self._flights = flights
        self._longest: float | None = None

    def note_finished(self, seconds: float) -> None:
        self._longest = max(seconds, 0.99 * (self._longest or 0.0))

    def late(self, slots: int, any_silent: bool) -> list[Flight]:
        """The flights that are overdue, or would be if their worker were one of the silent."""
        now = monotonic()
        for flight in itertools.islice(self._flights.values(), slots):
            flight.started = flight.started or now
        silent_patience = min(_SILENT_PATIENCE, self._patience())
        return [
            flight
            for flight in self._flights.values()
            if flight.started is not None
            and (self.overdue(flight) or (any_silent and now - flight.started > silent_patience))
        ]

    def overdue(self, flight: Flight) -> bool:
        """Until some task has finished, nothing is known of how long one should take."""
        if self._longest is None or flight.started is None or flight.request.repeat:
            return False
        wait = self._patience() * float(_BACKOFF ** max(0, len(flight.waiters) - 1))
        return monotonic() - flight.started > wait

    def _patience(self) -> float:
        return max(_LEAST_PATIENCE, _PATIENCE * (self._longest or 0.0))
