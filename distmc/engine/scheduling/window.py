"""The requests in flight: which range goes out next, and what becomes of each reply."""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import replace
from time import monotonic

import numpy as np

from distmc.engine import pieces
from distmc.engine.backend import Backend
from distmc.engine.messages import Job, Reply, Request
from distmc.engine.pieces import Failure, Piece
from distmc.engine.scheduling.lanes import Lane, Lanes

_INLINE_SECONDS = 0.1


class Window:
    """Runs ahead of the readers, up to their horizons, so that no slot waits for a look.

    The stream with the least share of its work handed out goes first, so that all end together.
    """

    def __init__(self, job: Job, lanes: Lanes, max_concurrent: int | None) -> None:
        self._job = job
        self._lanes = lanes
        self._max_concurrent = max_concurrent
        # By stream and start, in the order of submission.
        self._in_flight: dict[tuple[int, int], Request] = {}
        self._samples_in_flight = 0
        self._reach: dict[int, int] = {}  # By stream: no request in flight starts past this.
        self.samples_left = 0
        self._n_finished = 0
        self._winding_down = False

    @property
    def holds_finished_samples(self) -> bool:
        """Whether a request in flight may have finished some of its samples."""
        return self._samples_in_flight > len(self._in_flight)

    def wind_down(self, backend: Backend) -> None:
        self._winding_down = True
        backend.wind_down()

    def fill(self, backend: Backend, seconds_left: float) -> None:
        """Submit requests until the window is full or nothing more is wanted."""
        if backend.runs_ahead and len(self._in_flight) < backend.slots:
            self._lanes.look_ahead()
        limits = [lane.limit(backend.runs_ahead) for lane in self._lanes]
        self._withdraw_unwanted(backend, limits)
        lanes = [lane for lane in self._lanes if limits[lane.number]]
        if not backend.runs_ahead:
            self._one_each(backend, lanes, limits, seconds_left)
            return

        slots, elastic = backend.slots, backend.elastic
        size = max((lane.sizer.window(slots, elastic) for lane in lanes), default=0)
        size = min(size, self._max_concurrent or size)
        remaining = sum(lane.work_queue.unclaimed(limits[lane.number]) for lane in lanes)
        self.samples_left = remaining + self._samples_in_flight
        turns = sorted(lane.turn(limits[lane.number]) for lane in lanes)
        while turns and len(self._in_flight) < size:
            lane = self._lanes[heapq.heappop(turns)[1]]
            if sent := self._submit(backend, lane, limits[lane.number], remaining, seconds_left):
                remaining = max(0, remaining - sent)
                heapq.heappush(turns, lane.turn(limits[lane.number]))

    def receive(self, reply: Reply) -> None:
        """Enter a reply in its work queue, unless its request has been withdrawn."""
        request = reply.request
        if self._in_flight.get((request.stream, request.start)) is not request:
            return
        self._forget(request)
        lane = self._lanes[request.stream]
        made = [piece for batch in reply.batches for piece in batch.pieces]
        if self._winding_down:
            made = _before_the_stop(made)
        elif reply.deaths:
            if not (failure := lane.deaths.accuse(request, self._n_finished, len(self._in_flight))):
                return
            made = [self._piece_for(failure)]
        elif made:
            self._n_finished += 1
            lane.sizer.record(made[-1].stop - request.start, sum(b.seconds for b in reply.batches))
        for piece in made:
            if piece.failures and (piece.failures[-1].fatal or not self._job.skip):
                lane.end = min(lane.end, piece.stop)
            lane.work_queue.add(piece)
        lane.work_queue.release(made[-1].stop if made else request.start, request.stop)

    def _one_each(
        self, backend: Backend, lanes: list[Lane], limits: list[int], seconds_left: float
    ) -> None:
        """Give each stream a request for a moment, where submitting one evaluates it."""
        if self._in_flight:  # The audit is holding them back.
            return
        until = monotonic() + min(_INLINE_SECONDS, seconds_left)
        for lane in sorted(lanes, key=lambda lane: lane.work_queue.lowest_to_do):
            limit = limits[lane.number]
            remaining = lane.work_queue.unclaimed(limit)
            if self._submit(backend, lane, limit, remaining, seconds_left) and monotonic() > until:
                return

    def _submit(
        self, backend: Backend, lane: Lane, limit: int, remaining: int, seconds_left: float
    ) -> int:
        """Submit a stream's next range, if it has one below the limit, and return its length."""
        if suspect := lane.deaths.next(limit):
            start, stop, urgent = *suspect, True
        else:
            samples = lane.sizer.size(backend.slots, remaining, seconds_left)
            if (claimed := lane.work_queue.claim(samples, limit)) is None:
                return 0
            start, stop, urgent = claimed
        # A task that was sized too large hands back its rest.
        seconds = min(1.5 * lane.sizer.seconds(backend.slots), seconds_left)
        reader = lane.reader
        request = Request(
            self._job,
            start,
            stop,
            seconds,
            reader.cuts(),
            reader.layout,
            reader.limits,
            stream=lane.number,
        )
        if suspect:
            request = replace(request, suspect=True, alone=lane.deaths.must_run_alone(start))
        self._in_flight[lane.number, start] = request
        self._samples_in_flight += stop - start
        self._reach[lane.number] = max(start, self._reach.get(lane.number, 0))
        backend.submit(request, urgent)
        return stop - start

    def _piece_for(self, failure: Failure) -> Piece:
        if failure.fatal:
            return pieces.failed(failure)
        return pieces.of_calls(failure.at, None, np.empty((1, 0)), np.array([math.nan]), [failure])

    def _withdraw_unwanted(self, backend: Backend, limits: list[int]) -> None:
        """Take back requests past the limit; those that may be running, only after a failure."""
        if all(start < limits[stream] for stream, start in self._reach.items()):
            return
        running, self._reach = backend.slots, {}
        for place, request in enumerate(list(self._in_flight.values())):
            lane, limit = self._lanes[request.stream], limits[request.stream]
            if request.start >= limit and (place >= running or limit == lane.end):
                self._forget(request)
                backend.withdraw(request)
                lane.work_queue.release(request.start, request.stop)
            else:
                self._reach[lane.number] = max(request.start, self._reach.get(lane.number, 0))

    def _forget(self, request: Request) -> None:
        del self._in_flight[request.stream, request.start]
        self._samples_in_flight -= request.stop - request.start


def _before_the_stop(made: list[Piece]) -> list[Piece]:
    """Leave out failures that may come of whatever stops the run, such as a batch system.

    One that a success follows is the sample's own, unless it bears the machine's mark.
    """
    made = list(itertools.takewhile(lambda p: not any(f.outside for f in p.failures), made))
    while made and made[-1].failures and made[-1].failures[-1].at == made[-1].stop - 1:
        made.pop()
    return made
