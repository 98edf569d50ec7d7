"""Run requests as Dask tasks, and keep them going when workers are lost, slow or hung.

Apart from the constructor and the `Backend` methods, all of this runs on the client's event loop,
which makes it the same for blocking and asynchronous clients.
"""

from __future__ import annotations

import asyncio
import contextlib
import operator
import pickle
import pkgutil
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Coroutine, Mapping
from time import monotonic
from typing import Any

from dask.task_spec import Task
from distributed import Client, Future, KilledWorker

from distmc.engine.backend import Inbox
from distmc.engine.cluster import task
from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.dask_internals import Lost, result_of
from distmc.engine.cluster.stragglers import Flight, Stragglers
from distmc.engine.cluster.upload import Upload
from distmc.engine.messages import Batch, Job, Reply, Request
from distmc.errors import ClusterError

_POLL_SECONDS = 0.5
_STOPPING_SECONDS = 0.5  # For a worker to hear that a task is unwanted, and to end it.
_CLOSING_SECONDS = 1.5
_SCHEDULER_SILENCE = 120.0
_LOSSES = 5  # Of one range's result, while no other arrives.


class Dispatcher:
    runs_ahead = True

    def __init__(
        self,
        client: Client,
        job: Job,
        payload: bytes,
        inbox: Inbox,
        *,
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
        self._loop: asyncio.AbstractEventLoop = client.loop.asyncio_loop  # type: ignore[union-attr]
        self._job = job
        self._inbox = inbox
        self._resources = resources
        self._max_concurrent = max_concurrent
        self._permits = asyncio.Semaphore(max_concurrent or sys.maxsize)  # One for each copy.
        self._capacity = Capacity(resources)
        self._upload = Upload(client, payload)
        self._flights: dict[tuple[int, int], Flight] = {}  # In the order of submission.
        self._plugs: list[Future[Any]] = []
        self._losses: Counter[int] = Counter()  # By start, since a result last arrived.
        self._stragglers = Stragglers(self._flights)
        self._chores: list[asyncio.Task[None]] = []
        self._loop.call_soon_threadsafe(self._begin)

    @property
    def slots(self) -> int:
        return min(self._capacity.slots, self._max_concurrent or self._capacity.slots)

    @property
    def elastic(self) -> bool:
        return self._may_adapt()

    def submit(self, request: Request, urgent: bool) -> None:
        self._on_loop(self._take_off, request, urgent)

    def withdraw(self, request: Request) -> None:
        self._on_loop(self._land, request)

    def wind_down(self) -> None:
        self._on_loop(lambda: self._chores.append(self._spawn(self._tell_workers(task.stop))))

    def check(self) -> None:
        """Raise if the client has closed, since its event loop may have stopped with it."""
        if self._client.status in ("closing", "closed"):
            raise ClusterError("the connection to the Dask scheduler was lost or closed")

    def close(self) -> None:
        if self._loop.is_running():
            with contextlib.suppress(Exception):
                asyncio.run_coroutine_threadsafe(self._close(), self._loop).result(timeout=3)

    def _on_loop(self, callback: Any, *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed, as `check` will find.
            self._loop.call_soon_threadsafe(callback, *arguments)

    def _begin(self) -> None:
        self._chores.append(self._spawn(self._watch()))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def report(done: asyncio.Task[None]) -> None:
            if not done.cancelled() and done.exception() is not None:
                self._inbox.put(done.exception())

        spawned = self._loop.create_task(work)
        spawned.add_done_callback(report)
        return spawned

    def _take_off(self, request: Request, urgent: bool) -> None:
        flight = self._flights[request.key] = Flight(request)
        if request.prefer in self._capacity.responsive:
            flight.worker = request.prefer
        workers = [flight.worker] if flight.worker else None
        flight.waiters.append(self._spawn(self._fly(flight, urgent, workers)))

    def _land(self, request: Request) -> None:
        """Forget a request. Releasing its futures makes the workers stop it."""
        if flight := self._flights.pop(request.key, None):
            for waiter in flight.waiters:
                waiter.cancel()
            for future in flight.futures:
                self._release(future)

    def _release(self, future: Future[Any]) -> None:
        self._loop.call_later(0 if future.done() else _STOPPING_SECONDS, self._permits.release)
        future.release()

    async def _fly(self, flight: Flight, urgent: bool, workers: list[str] | None = None) -> None:
        """Run one copy of a request, and reply unless another copy does so first."""
        await self._connection()
        await self._permits.acquire()
        self.check()
        request, shipped = flight.request, self._upload.future(workers)
        future = self._client.submit(
            # Naming the function keeps distmc out of the graph, which the scheduler unpickles.
            operator.call,
            Task(None, pkgutil.resolve_name, "distmc.engine.cluster.task:run"),
            task.SOFTWARE,
            shipped,
            pickle.dumps(request),
            key=f"distmc-{uuid.uuid4().hex}",  # Adaptive scaling times tasks by their prefix.
            priority=int(urgent),
            fifo_timeout=0,
            resources=self._resources,
            workers=workers,
            allow_other_workers=bool(workers) and not flight.worker,
        )
        flight.futures.append(future)
        batches: list[Batch] = []
        deaths, worker, seconds = 0, None, 0.0
        try:
            kind, body = await result_of(self._client, future)
        except KilledWorker as error:
            # Dask gives up on a task that was merely assigned to a few dying workers.
            deaths = int(error.task == future.key and await self._was_running(request, future))
        except Lost as cause:
            await self._connection()
            self._losses[request.start] += not request.repeat
            if self._losses[request.start] == _LOSSES and not request.repeat:
                raise ClusterError(
                    f"the task from sample {request.start:,} lost its result {_LOSSES} times, "
                    f"and no other arrived: {cause}"
                ) from None
            await asyncio.sleep(0.1)
        except (asyncio.CancelledError, Exception) as error:
            if self._flights.get(request.key) is not flight:
                return
            if not request.repeat:
                raise _refusal(error) from None
        else:
            if kind == task.REFUSED and not request.repeat:
                raise ClusterError(body, retryable=False)
            if kind == task.UNABLE and not request.repeat:
                if future in flight.futures:  # Unless it has become a plug.
                    flight.futures.remove(future)
                    self._release(future)
                self._inbox.put(self._capacity.note_setback(*body))
                others = self._capacity.others_than(body[0]) or None
                flight.waiters.remove(asyncio.current_task())  # type: ignore[arg-type]
                flight.waiters.append(self._spawn(self._fly(flight, True, others)))
                return
            deaths = int(kind == task.KILLED_ITS_WORKER)
            if kind == task.BATCHES:
                worker, seconds, pickled = body
                batches = [pickle.loads(batch) for batch in pickled]
        if self._flights.get(request.key) is not flight:
            return  # Were a cancellation swallowed, the range might have a new flight by now.
        if batches and not request.repeat:
            self._capacity.setbacks.clear()
            self._losses.clear()
            self._upload.note_used()
            self._stragglers.note_finished(sum(batch.seconds for batch in batches))
        flight.waiters.remove(asyncio.current_task())  # type: ignore[arg-type]
        self._land(request)
        self._inbox.put(Reply(request, batches, deaths, worker, seconds))

    async def _was_running(self, request: Request, future: Future[Any]) -> bool:
        """Only a suspect announces that it runs. Any other task is presumed to have."""
        scheduler: Any = self._client.scheduler
        name = task.running_event(future.key)
        return not request.suspect or bool(await scheduler.event_is_set(name=name))

    async def _connection(self) -> None:
        while self._client.status != "running":
            self.check()
            await asyncio.sleep(0.1)

    async def _watch(self) -> None:
        """Follow the cluster's capacity, and look for stragglers."""
        heard = monotonic()
        while True:
            began = monotonic()
            await self._connection()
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
        scheduler: Any = self._client.scheduler
        identity = await scheduler.identity(n_workers=-1)
        slots = self._capacity.slots
        warning = self._capacity.update(identity["workers"])
        if self.dashboard_link is None and "dashboard" in identity["services"]:
            with contextlib.suppress(Exception):
                self.dashboard_link = self._client.dashboard_link
        if warning or slots != self._capacity.slots:
            self._inbox.put(warning)
        for plug in [plug for plug in self._plugs if plug.done()]:
            self._plugs.remove(plug)
            self._release(plug)
        for flight in list(self._flights.values()):
            if flight.worker and flight.worker not in self._capacity.responsive:
                self._land(flight.request)
                self._take_off(flight.request, True)
        late = self._stragglers.late(self.slots, any_silent=bool(self._capacity.silent))
        if late and len(identity["workers"]) > 1:
            await self._hedge(late)

    async def _hedge(self, late: list[Flight]) -> None:
        """Run overdue requests on other workers too. Either copy will do."""
        scheduler: Any = self._client.scheduler
        processing = await scheduler.processing(workers=None)
        where = {key: worker for worker, keys in processing.items() for key in keys}
        if await self._upload.is_stranded(self._capacity.silent, where):
            self._upload.release()
            for flight in list(self._flights.values()):
                if not flight.holders(where) & self._capacity.silent:
                    self._land(flight.request)  # It would wait for the simulator for ever.
                    self._inbox.put(Reply(flight.request, []))
        for flight in late:
            if self._flights.get(flight.request.key) is not flight:
                continue
            if not (held := flight.holders(where)) and not any(f.done() for f in flight.futures):
                flight.started = None  # It is still in the scheduler's queue.
                continue
            hung = bool(held) and held <= self._capacity.silent
            others = sorted(self._capacity.responsive - held)
            if not others or not (hung or self._stragglers.overdue(flight)):
                continue
            if hung and flight.request.repeat:
                self._land(flight.request)
                self._inbox.put(Reply(flight.request, []))
                continue
            if hung:
                # Releasing a hung worker's tasks would only make room there for more.
                self._plugs += flight.futures
                flight.futures = []
            flight.started = monotonic()
            flight.waiters.append(self._spawn(self._fly(flight, True, others)))

    async def _close(self) -> None:
        for chore in self._chores:
            chore.cancel()
        for flight in list(self._flights.values()):
            self._land(flight.request)
        for plug in self._plugs:
            plug.release()
        self._upload.release()
        if not self._embedded:
            with contextlib.suppress(TimeoutError):  # They also end what Dask has released.
                await asyncio.wait_for(self._tell_workers(task.end), _CLOSING_SECONDS)

    async def _tell_workers(self, function: Callable[[str], object]) -> None:
        if (workers := list(self._capacity.responsive)) and self._client.status == "running":
            await self._client.run(function, self._job.name, workers=workers, on_error="ignore")


def _refusal(error: BaseException) -> ClusterError:
    if isinstance(error, ModuleNotFoundError):
        problem = f"a worker lacks the module {error.name or error!r}; install it on every worker"
    else:
        problem = f"a worker could not run its task: {type(error).__name__}: {error}"
    return ClusterError(f"{problem}. Workers need {task.SOFTWARE}.", retryable=False)
