"""Hold the run's requests back while the audit needs a slot, or the machine, to itself."""

from __future__ import annotations

from distmc.engine.backend import Backend, Inbox
from distmc.engine.messages import Reply, Request


class Gate:
    """The backend as the run sees it. A request that is held back is passed on later."""

    def __init__(self, backend: Backend, inbox: Inbox) -> None:
        self.backend = backend
        self.runs_ahead = backend.runs_ahead
        self._inbox = inbox
        self._most: int | None = None
        self._held: dict[object, tuple[Request, bool]] = {}
        self._passed: dict[object, Request] = {}

    def __getattr__(self, name: str) -> object:
        return getattr(self.backend, name)

    @property
    def busy(self) -> int:
        return len(self._passed)

    def limit(self, most: int | None) -> None:
        """From now on, pass a request only while fewer than `most` are with the backend."""
        self._most = most
        while self._held and (most is None or self.busy < most):
            request, urgent = self._held.pop(next(iter(self._held)))
            self._passed[request.key] = request
            self.backend.submit(request, urgent)

    def submit(self, request: Request, urgent: bool) -> None:
        self._held[request.key] = request, urgent
        self.limit(self._most)

    def withdraw(self, request: Request) -> None:
        self._held.pop(request.key, None)
        if self._passed.pop(request.key, None):
            self.backend.withdraw(request)

    def answered(self, request: Request) -> None:
        if self._passed.get(request.key) is request:
            del self._passed[request.key]

    def withdraw_all(self) -> None:
        self._held.clear()
        for request in list(self._passed.values()):
            self.withdraw(request)

    def wind_down(self) -> None:
        for request, _ in self._held.values():
            self._inbox.put(Reply(request, []))
        self._held.clear()
        self.backend.wind_down()
