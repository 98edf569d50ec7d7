"""The requests in flight: which range goes out next, and what becomes of each reply."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from distmc.engine import pieces
from distmc.engine.backend import Backend
from distmc.engine.messages import Job, Reply, Request
from distmc.engine.pieces import Failure, Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.engine.scheduling.task_size import TaskSizer
from distmc.engine.scheduling.work_queue import WorkQueue
from distmc.engine.scheduling.worker_deaths import WorkerDeaths
from distmc.samples.stream import Cells


class Window:
    """Runs ahead of the method, up to its horizon, so that no slot waits for a look."""

    def __init__(
        self, job: Job, work_queue: WorkQueue, cells: Cells | None, max_concurrent: int | None
    ) -> None:
        self._job = job
        self._work_queue = work_queue
        self._max_concurrent = max_concurrent
        self._sizer = TaskSizer()
        self._deaths = WorkerDeaths(cells)
        self._in_flight: dict[int, Request] = {}  # By start, in the order of submission.
        self._end: float = math.inf  # Just past the lowest failure that would end the run.
        self._n_finished = 0
        self._winding_down = False

    @property
    def holds_finished_samples(self) -> bool:
        """Whether a request in flight may have finished some of its samples."""
        return any(request.stop - request.start > 1 for request in self._in_flight.values())

    def wind_down(self, backend: Backend) -> None:
        self._winding_down = True
        backend.wind_down()

    def fill(self, backend: Backend, estimator: Estimator, seconds_left: float) -> None:
        """Submit requests until the window is full or nothing more is wanted."""
        asked = estimator.ask()
        assert asked is not None
        limit = max(asked, estimator.rule.horizon()) if backend.runs_ahead else asked
        limit = int(min(limit, estimator.goal.budget, self._end))
        self._withdraw_unwanted(backend, limit)

        slots = backend.slots
        size = self._sizer.window(slots, backend.elastic) if backend.runs_ahead else 1
        size = min(size, self._max_concurrent or size)
        # A task that was sized too large hands back its rest.
        seconds = min(1.5 * self._sizer.seconds(slots), seconds_left)
        template = Request(
            self._job, 0, 0, seconds, estimator.cuts(), estimator.layout, estimator.limits
        )
        while len(self._in_flight) < size:
            if suspect := self._deaths.next(limit):
                start, stop, urgent = *suspect, True
            else:
                samples = self._sizer.size(slots, self._work_queue.unclaimed(limit), seconds_left)
                if (claimed := self._work_queue.claim(samples, limit)) is None:
                    return
                start, stop, urgent = claimed
            request = replace(template, start=start, stop=stop)
            if suspect:
                request = replace(request, suspect=True, alone=self._deaths.must_run_alone(start))
            self._in_flight[start] = request
            backend.submit(request, urgent)

    def receive(self, reply: Reply) -> None:
        """Enter a reply in the work queue, unless its request has been withdrawn."""
        request = reply.request
        if self._in_flight.get(request.start) is not request:
            return
        del self._in_flight[request.start]
        made = [piece for batch in reply.batches for piece in batch.pieces]
        if self._winding_down:
            made = _before_the_stop(made)
        elif reply.deaths:
            if not (
                failure := self._deaths.accuse(request, self._n_finished, len(self._in_flight))
            ):
                return
            made = [self._piece_for(failure)]
        elif made:
            self._n_finished += 1
            self._sizer.record(made[-1].stop - request.start, sum(b.seconds for b in reply.batches))
        for piece in made:
            if piece.failures and (piece.failures[-1].fatal or not self._job.skip):
                self._end = min(self._end, piece.stop)
            self._work_queue.add(piece)
        self._work_queue.release(made[-1].stop if made else request.start, request.stop)

    def _piece_for(self, failure: Failure) -> Piece:
        if failure.fatal:
            return pieces.failed(failure)
        return pieces.of_calls(failure.at, None, np.empty((1, 0)), np.array([math.nan]), [failure])

    def _withdraw_unwanted(self, backend: Backend, limit: int) -> None:
        """Take back requests past the limit; those that may be running, only after a failure."""
        running = 0 if limit == self._end else backend.slots
        queued = itertools.islice(self._in_flight.values(), running, None)
        for request in [request for request in queued if request.start >= limit]:
            del self._in_flight[request.start]
            backend.withdraw(request)
            self._work_queue.release(request.start, request.stop)


def _before_the_stop(made: list[Piece]) -> list[Piece]:
    """Leave out failures that may come of whatever stops the run, such as a batch system.

    One that a success follows is the sample's own, unless it bears the machine's mark.
    """
    made = list(itertools.takewhile(lambda p: not any(f.outside for f in p.failures), made))
    while made and made[-1].failures and made[-1].failures[-1].at == made[-1].stop - 1:
        made.pop()
    return made
