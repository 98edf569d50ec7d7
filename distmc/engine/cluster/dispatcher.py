"""Run requests as Dask tasks, and follow the cluster's workers as they come and go.

Apart from the constructor and the `Backend` methods, all of this runs on the client's event loop,
which makes it the same for blocking and asynchronous clients.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

from distributed import Client

from distmc.engine.backend import Inbox
from distmc.engine.cluster import dask_internals, task
from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.flights import Flights, check, connection, spawn
from distmc.engine.cluster.stragglers import Stragglers
from distmc.engine.messages import Job, Request
from distmc.errors import ClusterError

_POLL_SECONDS = 0.5
_CLOSING_SECONDS = 1.5
_SCHEDULER_SILENCE = 120.0


class Dispatcher:
    runs_ahead = True

    def __init__(
        self,
        client: Client,
        job: Job,
        payload: bytes,
        inbox: Inbox,
        *,
        capacity: Capacity,
        resources: Mapping[str, float] | None,
        max_concurrent: int | None,
        embedded: bool,
        may_adapt: Callable[[], bool],
    ) -> None:
        if client.status in ("closing", "closed"):
            raise ClusterError("the Dask client is closed")
        self._embedded = embedded
        self._may_adapt = may_adapt
        self.dashboard_link: str | None = None
        self._client = client
        self._loop = dask_internals.event_loop(client)
        self._job = job
        self._inbox = inbox
        self._max_concurrent = max_concurrent
        self._capacity = capacity
        self._flights = Flights(client, payload, inbox, capacity, resources, max_concurrent)
        self._stragglers = Stragglers(client, self._flights, capacity, max_concurrent)
        self._chores: list[asyncio.Task[None]] = []
        self._loop.call_soon_threadsafe(self._begin)

    @property
    def slots(self) -> int:
        return min(self._capacity.slots, self._max_concurrent or self._capacity.slots)

    @property
    def elastic(self) -> bool:
        return self._may_adapt()

    def submit(self, request: Request, urgent: bool) -> None:
        self._on_loop(self._flights.take_off, request, urgent)

    def withdraw(self, request: Request) -> None:
        self._on_loop(self._flights.land, request)

    def wind_down(self) -> None:
        self._on_loop(self._wind_down)

    def check(self) -> None:
        """Raise if the client has closed, since its event loop may have stopped with it."""
        check(self._client)

    def close(self) -> None:
        if self._loop.is_running():
            with contextlib.suppress(Exception):
                asyncio.run_coroutine_threadsafe(self._close(), self._loop).result(timeout=3)

    def _on_loop(self, callback: Any, *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed, as `check` will find.
            self._loop.call_soon_threadsafe(callback, *arguments)

    def _begin(self) -> None:
        self._chores.append(spawn(self._watch(), self._inbox))

    def _wind_down(self) -> None:
        self._flights.lifetimes.stopping = True
        self._chores.append(spawn(self._tell_workers(task.stop), self._inbox))

    async def _watch(self) -> None:
        """Follow the cluster's capacity, and look for stragglers."""
        await connection(self._client)
        dask_internals.listen(self._client, self._flights.hear)
        heard = monotonic()
        while True:
            began = monotonic()
            await connection(self._client)
            try:
                async with asyncio.timeout(_SCHEDULER_SILENCE):
                    await self._survey()
                heard = monotonic()
            except OSError:
                if monotonic() - heard > _SCHEDULER_SILENCE:
                    raise ClusterError("the Dask scheduler has stopped answering") from None
            if self._embedded and self._capacity.slots:
                return  # Its one worker neither changes nor has another to stand in for it.
            # The list of workers is long on a large cluster, so there it is asked for less often.
            await asyncio.sleep(min(10.0, max(_POLL_SECONDS, 20 * (monotonic() - began))))

    async def _survey(self) -> None:
        asked, slots = monotonic(), self._capacity.slots
        identity = await dask_internals.identity(self._client)
        warning = self._capacity.update(identity["workers"])
        self._flights.surveyed.set()
        if self.dashboard_link is None and "dashboard" in identity["services"]:
            with contextlib.suppress(Exception):
                self.dashboard_link = self._client.dashboard_link
        if warning or slots != self._capacity.slots:
            self._inbox.put(warning)
        await self._stragglers.review(identity["workers"], asked)

    async def _close(self) -> None:
        for chore in self._chores:
            chore.cancel()
        dask_internals.stop_listening(self._client, self._flights.hear)
        for flight in self._flights:
            self._flights.land(flight.request)
        self._flights.unplug()
        self._flights.upload.release()
        if not self._embedded:
            with contextlib.suppress(TimeoutError):  # They also end what Dask has released.
                await asyncio.wait_for(self._tell_workers(task.end), _CLOSING_SECONDS)

    async def _tell_workers(self, function: Callable[[str], object]) -> None:
        workers = list(self._capacity.offers.keys() - self._capacity.silent)
        if workers and self._client.status == "running":
            await self._client.run(function, self._job.name, workers=workers, on_error="ignore")
