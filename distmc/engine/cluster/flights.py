"""The life of each request's tasks: submit one, wait for it, and reply or try again."""

from __future__ import annotations

import asyncio
import operator
import pickle
import pkgutil
import random
import sys
from collections import Counter
from collections.abc import Callable, Collection, Coroutine, Iterator, Mapping
from dataclasses import replace
from typing import Any

from dask.task_spec import Task
from distributed import Client, KilledWorker

from distmc.engine.backend import Inbox, Notice
from distmc.engine.cluster import dask_internals, task
from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.copies import Copy, Flight, Stint
from distmc.engine.cluster.lifetimes import Lifetimes
from distmc.engine.cluster.upload import Upload
from distmc.engine.messages import Batch, Reply, Request
from distmc.engine.pieces import Failure
from distmc.engine.processes import slot
from distmc.errors import ClusterError

_STOPPING_SECONDS = 0.5  # For a worker to hear that a task is unwanted, and to end it.
_LOST_RESULTS = 5  # Of one range, while no other arrives.
_LOST_WORKERS = 3  # Before a range is suspected of killing them, as Dask does for its own choices.
_HANG = 10  # As many setbacks: nobody should wait to see a second one.
_NO_STAND_IN = (
    "the task from sample {:,} is taking far longer than the others, and must be waited for: the "
    "simulator seems to have randomness of its own, so a second run could not stand in for it"
)


class Flights:
    """The requests on the cluster, in the order of submission. Use it on the client's loop."""

    def __init__(
        self,
        client: Client,
        payload: bytes,
        inbox: Inbox,
        capacity: Capacity,
        resources: Mapping[str, float] | None,
        max_concurrent: int | None,
    ) -> None:
        self.upload = Upload(client, payload)
        self.lifetimes = Lifetimes()
        self.surveyed = asyncio.Event()
        """Set once the capacity is known."""
        self.unseeded: set[int] = set()
        """The streams whose samples may not come out the same in another copy."""
        self.on_answer: Callable[[Copy, float], None] = lambda copy, seconds: None
        self._client = client
        self._inbox = inbox
        self._capacity = capacity
        self._resources = resources
        self._permits = asyncio.Semaphore(max_concurrent or sys.maxsize)  # One for each copy.
        self._flights: dict[object, Flight] = {}
        self._copies: dict[str, Copy] = {}
        self._load: Counter[str | None] = Counter()  # The copies that each worker is known to have.
        self._plugs: list[Copy] = []
        self._lost_results: Counter[object] = Counter()
        self._submitted = 0
        self._noticed = False

    def __iter__(self) -> Iterator[Flight]:
        """It skips those that land meanwhile."""
        return (flight for flight in list(self._flights.values()) if flight.copies)

    def take_off(self, request: Request, urgent: bool) -> None:
        flight = self._flights[request.key] = Flight(request)
        preferred = request.prefer if request.prefer in self._capacity.responsive else None
        self.launch(flight, preferred, urgent)

    def land(self, request: Request) -> None:
        """Forget a request, and stop its tasks."""
        if flight := self._flights.pop(request.key, None):
            for copy in list(flight.copies):
                self.drop(copy)

    def reply(self, reply: Reply) -> None:
        self.land(reply.request)
        self._inbox.put(reply)

    def launch(
        self, flight: Flight, worker: str | None = None, urgent: bool = True, rival: bool = False
    ) -> None:
        copy = Copy(flight, worker, rival)
        flight.copies.append(copy)
        self._copies[copy.key] = copy
        self._load[worker] += 1
        copy.waiter = spawn(self._fly(copy, urgent), self._inbox)

    def move(self, copy: Copy, worker: str | None = None) -> None:
        self.drop(copy)
        self.launch(copy.flight, worker, rival=copy.rival)

    def drop(self, copy: Copy) -> None:
        del self._copies[copy.key]
        copy.flight.redrawn |= copy.in_first_long_call
        copy.flight.copies.remove(copy)
        self._load[copy.worker] -= 1
        if copy.waiter is not None and copy.waiter is not asyncio.current_task():
            copy.waiter.cancel()
        if copy.stuck_on:  # Releasing a hung worker's tasks would only make room there for more.
            self._plugs.append(copy)
        else:
            self._release(copy)

    def unplug(self, but: Collection[str] = ()) -> None:
        """Release the dropped tasks of workers that were silent, `but` for those that still are."""
        for copy in [copy for copy in self._plugs if copy.stuck_on not in but]:
            self._plugs.remove(copy)
            self._release(copy)

    def least_loaded(self, but: str = "") -> str | None:
        workers, offers = self._capacity.others_than(but), self._capacity.offers
        _ties.shuffle(workers)  # Or runs that share a cluster would all start on one worker.
        return min(workers, key=lambda name: (self._load[name] + 0.5) / offers[name], default=None)

    def hear(self, key: str, kind: str, body: Any) -> None:
        """Take a task's report."""
        if (copy := self._copies.get(key)) is None:
            return
        if kind == task.BEGAN:
            address, name = body
            self._capacity.joined.add(name)
            if copy.stint is None or self._survives_its_worker(copy):
                self._place(copy, copy.bound, Stint(address))
                self.lifetimes.see([address])
        elif kind == slot.LONG_CALL and copy.stint is not None:
            copy.stint.sample = body
        elif kind == slot.WARNING:
            self._inbox.put(body)
        elif kind == slot.NOTICE and not self._noticed:
            self._noticed = True
            self._inbox.put(Notice(body))

    async def note_gone(self, copy: Copy) -> None:
        """The worker of a copy has left. Dask finds it another, unless it is bound."""
        if copy.key not in self._copies or not self._survives_its_worker(copy) or not copy.bound:
            return
        flight = copy.flight
        flight.losses += 1
        if flight.request.repeat or not (flight.request.suspect or flight.losses >= _LOST_WORKERS):
            self.move(copy)
        else:
            self._answer(copy, Reply(flight.request, [], await self._was_running(copy)))

    def _survives_its_worker(self, copy: Copy) -> bool:
        """End a stint. The copy goes on only if it is the last, and its sample still can finish."""
        hopeless = self._cut_off(copy)
        if len(copy.flight.copies) > 1:
            self.drop(copy)
        elif hopeless:
            self.move(copy)
        return copy.key in self._copies

    def _cut_off(self, copy: Copy) -> bool:
        request, stint = copy.flight.request, copy.stint
        copy.flight.redrawn |= copy.in_first_long_call
        self._place(copy, copy.bound, None)
        if stint is None or request.repeat:
            return False
        try:
            self._inbox.put(self.lifetimes.cut_off(request.stream, stint))
        except ClusterError as error:
            self._inbox.put(error)
        return stint.sample in self.lifetimes.verdicts(request)

    async def _fly(self, copy: Copy, urgent: bool) -> None:
        request = copy.flight.request
        await self.surveyed.wait()
        await connection(self._client)
        await self._permits.acquire()
        future = self._submit(copy, urgent)
        try:
            kind, body = await dask_internals.result_of(self._client, future)
        except KilledWorker as error:
            # Dask gives up on a task that was merely assigned to a few dying workers.
            deaths = await self._was_running(copy) if error.task == copy.key else 0
            self._answer(copy, Reply(request, [], deaths))
        except dask_internals.Lost as cause:
            await connection(self._client)
            self._place(copy, copy.bound, None)
            self._count_lost_result(request, cause)
            await asyncio.sleep(0.1)
            self._answer(copy, Reply(request, []))
        except (asyncio.CancelledError, Exception) as error:
            if copy.key in self._copies and not request.repeat:
                raise _refusal(error) from None
            self._answer(copy, Reply(request, []))
        else:
            if copy.key in self._copies:  # Dask may have swallowed a cancellation.
                self._take_result(copy, kind, body)

    def _submit(self, copy: Copy, urgent: bool) -> Any:
        check(self._client)
        # Dask goes by threads, and until it has had twice as many tasks as there are threads, it
        # piles them on the workers that already have the simulator.
        self._submitted += 1
        early = self._submitted <= 2 * self._capacity.slots and len(self._capacity.offers) > 1
        if copy.bound is None and (early or self._resources or self._capacity.cores > 1):
            self._place(copy, self.least_loaded(), None)
        request = copy.flight.request
        # A task does not run out of time before a sample in its `crashes`. So that it can stand
        # in for another copy, that one's slow sample is listed too, with no attempt spent.
        slow = (other.stint.sample for other in copy.flight.copies if other.stint)
        crashes = {index: (0, Failure(index, "")) for index in slow if index is not None}
        if crashes := crashes | self.lifetimes.verdicts(request):
            request = replace(request, crashes=crashes)
        if copy.rival:  # As a repeat, it is watched for randomness that is not from the seed.
            request = replace(request, repeat=1)
        copy.future = self._client.submit(
            # Naming the function keeps distmc out of the graph, which the scheduler unpickles.
            operator.call,
            Task(None, pkgutil.resolve_name, "distmc.engine.cluster.task:run"),
            task.SOFTWARE,
            self.upload.future(),
            pickle.dumps((request, self._capacity.cores)),
            key=copy.key,
            priority=int(urgent),
            fifo_timeout=0,
            resources=self._resources,
            workers=copy.bound,
        )
        return copy.future

    def _take_result(self, copy: Copy, kind: str, body: Any) -> None:
        request = copy.flight.request
        if kind == task.BATCHES:
            worker, seconds, pickled = body
            batches: list[Batch] = [pickle.loads(batch) for batch in pickled]
            if copy.rival and len(copy.flight.copies) > 1 and any(b.unseeded for b in batches):
                # It is another draw. Keeping the quicker of two would filter out slow outcomes.
                self.unseeded.add(request.stream)
                self.drop(copy)
                self._inbox.put(Notice(_NO_STAND_IN.format(request.start)))
            else:
                self._answer(copy, Reply(request, batches, 0, worker, seconds))
        elif request.repeat or kind == task.KILLED_ITS_WORKER:
            self._answer(copy, Reply(request, [], int(kind == task.KILLED_ITS_WORKER)))
        elif kind == task.REFUSED:
            raise ClusterError(body, retryable=False)
        else:
            worker, cause, hung = body
            self._capacity.setbacks[worker] += _HANG * hung
            self._inbox.put(self._capacity.note_setback(worker, cause))
            self.drop(copy)
            if not copy.flight.copies:
                self.launch(copy.flight, self.least_loaded(but=worker))

    def _answer(self, copy: Copy, reply: Reply) -> None:
        """Reply, unless another copy is at work on a sample that this one did not reach."""
        if copy.key not in self._copies:
            return
        request = reply.request
        reached = reply.batches[-1].pieces[-1].stop if reply.batches else request.start

        def is_past(other: Copy) -> bool:
            return reached > max(request.start, (other.stint and other.stint.sample) or 0)

        if not is_past(copy) and not self.lifetimes.stopping:
            self._cut_off(copy)
        if not all(is_past(other) for other in copy.flight.copies if other is not copy):
            self.drop(copy)
            return
        if reply.batches and not request.repeat:
            self._capacity.setbacks.clear()
            self._lost_results.clear()
            self.upload.note_used()
            self.lifetimes.note_finished(request, reached)
            self.on_answer(copy, sum(batch.seconds for batch in reply.batches))
        for other in [other for other in copy.flight.copies if other is not copy]:
            self.drop(other)
        self.reply(reply._replace(redrawn=copy.flight.redrawn and not request.repeat))

    def _count_lost_result(self, request: Request, cause: Exception) -> None:
        self._lost_results[request.key] += 1
        if self._lost_results[request.key] == _LOST_RESULTS and not request.repeat:
            raise ClusterError(
                f"the task from sample {request.start:,} lost its result {_LOST_RESULTS} times, "
                f"and no other arrived: {cause}"
            ) from None

    async def _was_running(self, copy: Copy) -> int:
        """Only a suspect says for certain that it runs. Any other task is presumed to have."""
        if not copy.flight.request.suspect:
            return 1
        return int(await dask_internals.take_flag(self._client, task.running_flag(copy.key)))

    def _place(self, copy: Copy, bound: str | None, stint: Stint | None) -> None:
        self._load[copy.worker] -= 1
        copy.bound, copy.stint = bound, stint
        self._load[copy.worker] += 1

    def _release(self, copy: Copy) -> None:
        """Releasing its future makes the worker stop a task."""
        if copy.future is not None:
            delay = 0 if copy.finished else _STOPPING_SECONDS
            asyncio.get_running_loop().call_later(delay, self._permits.release)
            copy.future.release()


_ties = random.Random()


def spawn(work: Coroutine[Any, Any, None], inbox: Inbox) -> asyncio.Task[None]:
    """Start a coroutine whose error, if it has one, ends the run."""

    def report(done: asyncio.Task[None]) -> None:
        if not done.cancelled() and done.exception() is not None:
            inbox.put(done.exception())

    spawned = asyncio.create_task(work)
    spawned.add_done_callback(report)
    return spawned


def check(client: Client) -> None:
    if client.status in ("closing", "closed"):
        raise ClusterError("the connection to the Dask scheduler was lost or closed")


async def connection(client: Client) -> None:
    while client.status != "running":
        check(client)
        await asyncio.sleep(0.1)


def _refusal(error: BaseException) -> ClusterError:
    if isinstance(error, ModuleNotFoundError):
        problem = f"a worker lacks the module {error.name or error!r}; install it on every worker"
    else:
        problem = f"a worker could not run its task: {type(error).__name__}: {error}"
    return ClusterError(f"{problem}. Workers need {task.SOFTWARE}.", retryable=False)
