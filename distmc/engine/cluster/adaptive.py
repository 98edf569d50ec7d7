"""Have a cluster on which the user has called `adapt()` ask for the workers that a run needs.

Dask sizes a cluster by the tasks submitted, and a run submits only a few more than it has slots.
So the run raises the cluster's `minimum` while it lasts, never past the user's `maximum`.
"""

from __future__ import annotations

import asyncio
import functools
import math
import threading
import weakref
from typing import Any

from distmc.engine.cluster import dask_internals
from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.demand import Demand
from distmc.engine.cluster.launch import slurm
from distmc.engine.cluster.launch.batch_jobs import read_log
from distmc.engine.cluster.launch.fleet import Allocation, obituary
from distmc.errors import ClusterError

# For each of Dask's `Adaptive`s: the user's minimum, and the workers that each run asks for.
_claims: weakref.WeakKeyDictionary[Any, tuple[int, dict[object, int]]] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


class Steering:
    """It runs on the client's event loop."""

    def __init__(self, cluster: Any, capacity: Capacity, demand: Demand) -> None:
        self._cluster = cluster
        self._capacity = capacity
        self._demand = demand
        self._adaptive: Any = None
        self._queue = slurm.Queue() if slurm.runs(cluster) else None
        self._jobs: dict[str, Allocation] = {}

    async def step(self, stopping: asyncio.Event) -> None:
        if self._queue is not None and not self._capacity.joined:
            await self._look_for_dead_jobs(self._queue)
        adaptive = dask_internals.adaptive_of(self._cluster)
        if adaptive is not self._adaptive:
            self.close()
        # With no maximum, nobody has said how much may be spent, so Dask's caution stands.
        if adaptive is None or math.isinf(adaptive.maximum):
            return
        self._adaptive = adaptive
        self._demand.update()
        with _lock:
            _, claims = _claims.setdefault(adaptive, (adaptive.minimum, {}))
            claims[self] = math.ceil(self._demand.recent_slots / self._slots_each())
            _apply(adaptive)

    def close(self) -> None:
        if (adaptive := self._adaptive) is not None:
            self._adaptive = None
            with _lock:
                del _claims[adaptive][1][self]
                _apply(adaptive)

    def _slots_each(self) -> int:
        if offer := max(self._capacity.offers.values(), default=0):
            return offer
        return max(1, self._planned_threads // self._capacity.cores)

    @functools.cached_property
    def _planned_threads(self) -> int:
        return dask_internals.planned_threads(self._cluster)

    async def _look_for_dead_jobs(self, queue: slurm.Queue) -> None:
        numbers = [job.job_id for job in list(self._cluster.workers.values()) if job.job_id]
        self._jobs = {n: self._jobs.get(n) or Allocation(n, f"job {n}", str) for n in numbers}
        await queue.refresh(self._jobs)
        if any(job.state == "started" for job in self._jobs.values()):
            self._demand.expect_timing()
            return
        for number, job in self._jobs.items():
            # One that has run out of time or been stopped may have served an earlier run.
            if job.state == "ended" and job.reason == "FAILED":
                path = await slurm.log_path(number)
                log = (path and read_log(path)) or ""
                if "Registered to" not in log:
                    raise ClusterError(obituary(job, log), retryable=False)


def _apply(adaptive: Any) -> None:
    minimum, claims = _claims[adaptive]
    adaptive.minimum = max(minimum, min(adaptive.maximum, sum(claims.values())))
    if not claims:
        del _claims[adaptive]
