"""What the client knows of a request on the cluster, and of the tasks that are to answer it."""

from __future__ import annotations

import asyncio
import uuid
from dataclasses import dataclass, field
from time import monotonic
from typing import TYPE_CHECKING, Any

from distmc.engine.messages import Request

if TYPE_CHECKING:
    from distributed import Future


@dataclass
class Stint:
    """A task's time on one worker. Dask runs it again elsewhere if that worker goes."""

    worker: str
    began: float = field(default_factory=monotonic)
    sample: int | None = None
    """The call that has kept it for over a second, if any. Loading the simulator is -1."""

    @property
    def seconds(self) -> float:
        return monotonic() - self.began


@dataclass(eq=False)
class Copy:
    """One Dask task for a request."""

    flight: Flight = field(repr=False)
    bound: str | None
    """The one worker that may run it. If None, Dask chooses."""
    rival: bool = False
    """It races a slow copy on a worker that may well be healthy."""
    # Adaptive scaling times tasks by the prefix of their keys.
    key: str = field(default_factory=lambda: f"distmc-{uuid.uuid4().hex}")
    made: float = field(default_factory=monotonic)
    waiter: asyncio.Task[None] | None = None
    future: Future[Any] | None = None
    stint: Stint | None = None
    stuck_on: str | None = None
    """The silent worker that holds it."""

    @property
    def worker(self) -> str | None:
        return self.stint.worker if self.stint else self.bound

    @property
    def in_first_long_call(self) -> bool:
        """Whether it is the request's oldest copy, and has spent over a second on one sample."""
        sample = self.stint.sample if self.stint else None
        return sample is not None and sample >= 0 and self is self.flight.copies[0]

    @property
    def finished(self) -> bool:
        return self.future is not None and bool(self.future.done())


@dataclass(eq=False)
class Flight:
    """A request and its copies: one, unless a worker seems to be hung or very slow."""

    request: Request
    copies: list[Copy] = field(default_factory=list)
    """The oldest first."""
    hedges: int = 0
    """The copies that were made because it was slow."""
    redrawn: bool = False
    """A long call of it has been given up, which may matter if the seed does not fix its value."""
    losses: int = 0
    """The workers that have gone with its only copy bound to them."""
