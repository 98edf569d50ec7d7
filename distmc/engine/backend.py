"""What the coordinator needs from whatever evaluates its requests."""

from __future__ import annotations

from queue import SimpleQueue
from typing import Protocol, TypeAlias

from distmc.engine.messages import Reply, Request

Inbox: TypeAlias = SimpleQueue[Reply | BaseException | str | None]
"""The coordinator's events: a reply, an error that ends the run, a warning, or a call to wake."""


class Notice(str):
    """News of a passing state, such as a wait for workers. It is said, but is not in the result."""


class Backend(Protocol):
    """Puts one reply in the inbox for each request that is submitted and not withdrawn."""

    runs_ahead: bool
    """Whether it pays to evaluate samples before the method asks for them."""
    dashboard_link: str | None

    @property
    def slots(self) -> int:
        """How many requests can run at once now."""

    @property
    def elastic(self) -> bool:
        """Whether the cluster may be sizing itself by the work that it is given."""

    def submit(self, request: Request, urgent: bool) -> None: ...

    def withdraw(self, request: Request) -> None: ...

    def wind_down(self) -> None:
        """Have every request answered soon, with the samples that it has finished."""

    def check(self) -> None:
        """Raise `ClusterError` if no more replies can come."""

    def close(self) -> None:
        """Stop all work, and close what the backend opened."""
