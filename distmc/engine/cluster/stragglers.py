"""Keep requests from waiting on a worker that is gone, silent, crowded or very slow.

A task that has not begun is moved, which costs nothing. One that has begun is paid for twice if it
is copied, so that is done only when its worker is silent, or in a slot that would be idle.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from time import monotonic
from typing import Any

from distributed import Client

from distmc.engine.cluster import dask_internals
from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.copies import Copy, Flight
from distmc.engine.cluster.flights import Flights
from distmc.engine.messages import Reply

_SETTLING_SECONDS = 0.3  # For a new task to reach its worker, and to say that it has begun.
_LEAST_PATIENCE = 3.0
_PATIENCE = 4  # Times the longest that a task has taken.
_BACKOFF = 16  # The sample itself may be what is slow, so each further copy waits far longer.
_SILENT_PATIENCE = 30.0


class Stragglers:
    def __init__(
        self, client: Client, flights: Flights, capacity: Capacity, max_concurrent: int | None
    ) -> None:
        self._client = client
        self._flights = flights
        self._capacity = capacity
        self._max_concurrent = max_concurrent or math.inf
        self._longest: float | None = None
        self._most_hedged = 1  # Slow requests to copy at once. It grows as copies prove quicker.
        self._silent_since: dict[str, float] = {}
        flights.on_answer = self._note_answer

    async def review(self, workers: Mapping[str, Mapping[str, Any]], listed: float) -> None:
        """Act on the scheduler's list of workers, which was asked for at the time `listed`."""
        flights, capacity = self._flights, self._capacity
        flights.lifetimes.see(workers)
        for copy in list(self._copies()):
            known = copy.stint.began if copy.stint else copy.made
            if copy.worker and copy.worker not in workers and known < listed and not copy.finished:
                await flights.note_gone(copy)
        flights.lifetimes.keep(
            {*workers, *(c.worker or "" for c in self._copies())}, self._usable()
        )
        flights.unplug(but=capacity.silent)
        self._silent_since = {w: self._silent_since.get(w, listed) for w in capacity.silent}
        if len(workers) < 2:
            return
        self._rehouse()
        assigned = await dask_internals.assigned_keys(self._client)
        where = {key: worker for worker, keys in assigned.items() for key in keys}
        await self._rescue(where)
        ours = Counter(copy.worker or where.get(copy.key) for copy in self._copies())
        free = {
            worker: min(
                capacity.offers[worker] - ours[worker],
                about["nthreads"] - len(assigned.get(worker, ())),
            )
            for worker, about in workers.items()
        }
        idle = Counter({worker: free[worker] for worker in self._usable() if free[worker] > 0})
        self._spread(where, free, idle)
        self._hedge(idle)

    def _note_answer(self, copy: Copy, seconds: float) -> None:
        self._longest = max(seconds, self._longest or 0.0)
        if copy.flight.hedges:
            self._most_hedged = 1 if copy is copy.flight.copies[0] else 2 * self._most_hedged

    def _rehouse(self) -> None:
        """Give a sample that has outlasted its workers one on which it may finish."""
        taken: Counter[str] = Counter()
        for copy in list(self._copies()):
            if copy.stint and len(copy.flight.copies) == 1 and not copy.flight.request.repeat:
                homes = self._flights.lifetimes.better_homes(copy.flight.request.stream, copy.stint)
                if home := next((w for w in homes if taken[w] < self._capacity.offers[w]), None):
                    taken[home] += 1
                    self._flights.move(copy, home)

    async def _rescue(self, where: Mapping[object, str]) -> None:
        """Run elsewhere what only silent workers hold. Should one recover, either copy will do."""
        patience = min(_SILENT_PATIENCE, self._patience())
        hung = {w for w, since in self._silent_since.items() if monotonic() - since > patience}
        stranded = await self._flights.upload.is_stranded(hung, where)
        for copy in self._copies():
            holder = copy.worker or where.get(copy.key)
            copy.stuck_on = holder if holder in hung else None
        if not hung or not self._usable():
            return
        if stranded:
            self._flights.upload.release()
        for flight in self._flights:
            if all(copy.stuck_on for copy in flight.copies):
                if flight.request.repeat:
                    self._flights.reply(Reply(flight.request, []))
                else:
                    self._flights.launch(flight, self._flights.least_loaded())
            elif stranded:  # These would wait for the simulator for ever.
                for copy in [c for c in flight.copies if not (c.stuck_on or c.stint or c.finished)]:
                    self._flights.move(copy, self._flights.least_loaded())

    def _spread(
        self, where: Mapping[object, str], free: dict[str, int], idle: Counter[str]
    ) -> None:
        """Move tasks that wait on a paused worker, or on a full one while another has room."""
        usable, settled = self._usable(), monotonic() - _SETTLING_SECONDS
        # Workers take their tasks in order, so the last is the least likely to be just starting.
        for copy in reversed(list(self._copies())):
            holder = copy.bound or where.get(copy.key)
            if copy.stint or copy.finished or copy.made > settled or free.get(holder or "", 0) >= 0:
                continue
            assert holder is not None
            if holder in self._capacity.silent:
                continue
            if idle and holder != copy.flight.request.prefer:
                self._flights.move(copy, _take(idle))
                free[holder] += 1
            elif usable and not self._capacity.offers[holder]:
                self._flights.move(copy)

    def _hedge(self, idle: Counter[str]) -> None:
        """Copy overdue requests into idle slots, and give the slots back when there is work."""
        slots = sum(self._capacity.offers[worker] for worker in self._capacity.responsive)
        live = {flight: [c for c in flight.copies if not c.stuck_on] for flight in self._flights}
        spare = min(slots, self._max_concurrent) - sum(map(len, live.values()))
        for flight, copies in reversed(live.items()):
            while spare < 0 and len(copies) > 1:
                copies.sort(key=lambda copy: copy.stint.began if copy.stint else math.inf)
                self._flights.drop(copies.pop())
                flight.hedges, spare = max(0, flight.hedges - 1), spare + 1
        hedged = sum(len(copies) > 1 for copies in live.values())
        for flight, copies in live.items():
            if spare <= 0 or not idle:
                return
            if (len(copies) > 1 or hedged < self._most_hedged) and self._is_overdue(flight, copies):
                others = idle - Counter({copy.worker or "": idle.total() for copy in copies})
                if others:
                    idle -= Counter([worker := _take(others)])
                    self._flights.launch(flight, worker, rival=True)
                    flight.hedges, spare = flight.hedges + 1, spare - 1
                    hedged += len(copies) == 1

    def _is_overdue(self, flight: Flight, copies: list[Copy]) -> bool:
        """Until some task has finished, nothing is known of how long one should take."""
        unseeded = flight.request.stream in self._flights.unseeded
        if self._longest is None or flight.request.repeat or unseeded or not copies:
            return False
        wait = self._patience() * float(_BACKOFF**flight.hedges)
        return all(copy.stint and copy.stint.seconds > wait for copy in copies)

    def _patience(self) -> float:
        return max(_LEAST_PATIENCE, _PATIENCE * (self._longest or 0.0))

    def _usable(self) -> list[str]:
        return self._capacity.others_than("")

    def _copies(self) -> Iterator[Copy]:
        return (copy for flight in self._flights for copy in flight.copies)


def _take(idle: Counter[str]) -> str:
    """Take one slot of the worker that has the most."""
    ((worker, _),) = idle.most_common(1)
    idle -= Counter([worker])
    return worker
