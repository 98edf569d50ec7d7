"""Keep as many jobs as a run needs, replace those that end, and report those that never work.

A *job* is a batch job or an SSH session, which starts workers. This runs on the client's event
loop. Dask's own adaptive scaling cannot tell a dead job from a queued one.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Literal, Protocol

from distributed import Client

from distmc.engine.backend import Inbox, Notice
from distmc.engine.cluster import dask_internals
from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.demand import Demand
from distmc.errors import ClusterError

_FAILURES = 3  # In a row, before a run that has had workers gives up.
_ABSENT_SECONDS = 60.0  # For a nanny to start a job's worker again.
_LONGEST_PAUSE = 600.0
_LOG_LINES = 25


@dataclass(eq=False)
class Allocation:
    """One job. Its provider keeps `state` and `reason` up to date."""

    name: str
    """Its workers have this name, or this and a dash and a number."""
    label: str
    log: Callable[[], str]
    state: Literal["queued", "started", "ended", "cancelled"] = "queued"
    reason: str = ""
    """Why it waits, or how it ended."""
    workers: list[str] = field(default_factory=list)
    last_worked: float | None = None


class Refused(Exception):
    """A job was not accepted. The message says why."""


class Provider(Protocol):
    max_jobs: int
    slots_each: int | None
    """The samples that one job should run at once, or None to start all jobs whatever the work."""

    async def submit(self, name: str) -> Allocation: ...

    async def refresh(self, jobs: Sequence[Allocation]) -> None: ...

    async def cancel(self, job: Allocation) -> None:
        """End a job if it has not ended, and forget it."""


class Fleet:
    def __init__(
        self, provider: Provider, client: Client, capacity: Capacity, demand: Demand, inbox: Inbox
    ) -> None:
        self._provider = provider
        self._client = client
        self._capacity = capacity
        self._demand = demand
        self._inbox = inbox
        self._jobs: list[Allocation] = []
        self._numbers = itertools.count()
        self._slots_each = provider.slots_each
        self._failures = 0  # Since a job last brought a worker.
        self._warned = False
        self._paused_until = 0.0

    @property
    def _ever_worked(self) -> bool:
        return bool(self._capacity.joined)

    def describe(self) -> str:
        """What the jobs are doing, for a run that has no worker."""
        counts = Counter((job.state, job.reason) for job in self._jobs)
        parts = [
            f"{count} {'job is' if count == 1 else 'jobs are'} "
            + ("queued" if state == "queued" else "starting")
            + (f" ({reason})" if reason else "")
            for (state, reason), count in counts.items()
        ]
        return ", ".join(parts) or "the next job is yet to be submitted"

    async def step(self, stopping: asyncio.Event) -> None:
        await self._provider.refresh(self._jobs)
        self._match_workers()
        for job in [job for job in self._jobs if self._is_over(job)]:
            self._jobs.remove(job)
            if job.last_worked is None and job.state == "ended":
                self._note_failure(obituary(job, job.log()))
            await self._provider.cancel(job)
        if not self._ever_worked and any(job.state == "started" for job in self._jobs):
            self._demand.expect_timing()
        self._demand.update()
        while len(self._jobs) < self._jobs_for(self._demand.slots):
            if stopping.is_set() or monotonic() < self._paused_until:
                break
            try:
                self._jobs.append(await self._provider.submit(f"job{next(self._numbers)}"))
            except Refused as refusal:
                self._note_failure(str(refusal), refused=True)
        await self._release(len(self._jobs) - self._jobs_for(self._demand.recent_slots))

    def _match_workers(self) -> None:
        by_job: dict[str, list[str]] = {}
        for address, name in self._capacity.names.items():
            by_job.setdefault(_job_of(name), []).append(address)
        joined = set(map(_job_of, self._capacity.joined))
        for job in self._jobs:
            job.workers = by_job.get(job.name, [])
            if first := job.last_worked is None and job.name in joined:
                self._failures, self._paused_until = 0, 0.0
            if first or job.workers:
                job.last_worked = monotonic()
        if self._slots_each is not None and (offer := max(self._offers(), default=0)):
            self._slots_each = offer  # A worker's resources may allow fewer than its cores.

    def _offers(self) -> list[int]:
        offers = self._capacity.offers
        return [sum(offers.get(worker, 0) for worker in job.workers) for job in self._jobs]

    def _is_over(self, job: Allocation) -> bool:
        absent = job.last_worked is not None and monotonic() - job.last_worked > _ABSENT_SECONDS
        return absent or job.state in ("ended", "cancelled")

    def _jobs_for(self, slots: int) -> int:
        if self._slots_each is None:
            return self._provider.max_jobs
        return min(self._provider.max_jobs, math.ceil(slots / self._slots_each))

    def _note_failure(self, problem: str, refused: bool = False) -> None:
        """One bad node, or a limit on submissions, must not end a run that other jobs serve."""
        self._failures += 1
        self._paused_until = monotonic() + min(_LONGEST_PAUSE, 5 * 2 ** min(self._failures, 10))
        # Queued jobs are no reason for hope if the like of them has just died.
        hope = any(refused or job.workers or job.state == "started" for job in self._jobs)
        if not hope and (not self._ever_worked or self._failures >= _FAILURES):
            raise ClusterError(problem, retryable=self._ever_worked)
        message = f"the run goes on, but {problem}"
        self._inbox.put(Notice(message) if self._warned else message)
        self._warned = True

    async def _release(self, surplus: int) -> None:
        """Give up the newest queued jobs first, and then jobs whose workers are idle."""
        if surplus <= 0:
            return
        spare = [job for job in reversed(self._jobs) if job.state == "queued" and not job.workers]
        with contextlib.suppress(OSError):  # The dispatcher reports a lost scheduler.
            tasks = await dask_internals.assigned_keys(self._client)
            spare += [
                job for job in self._jobs if job.workers and not any(map(tasks.get, job.workers))
            ]
            for job in spare[:surplus]:
                if job.workers:
                    await dask_internals.retire(self._client, job.workers)
                self._jobs.remove(job)
                await self._provider.cancel(job)


def _job_of(worker_name: str) -> str:
    return worker_name.partition("-")[0]


def obituary(job: Allocation, log: str) -> str:
    """What to say of a job that ended before a worker of its own joined."""
    how = f" ({job.reason})" if job.reason else ""
    lines = [line[:300] for line in log.splitlines() if line.strip()][-_LOG_LINES:]
    shown = "\n".join(f"    {line}" for line in lines)
    ending = f"Its log ends:\n{shown}" if lines else "Its log is empty."
    return f"{job.label} ended before it could start work{how}. {ending}"
