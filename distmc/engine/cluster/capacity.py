"""What the cluster's workers offer a run, and what to say when that is nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from time import monotonic
from typing import Any

from distmc.errors import ClusterError

_WARN_AFTER = 3.0
_RESOURCES_DEADLINE = 10.0
_SETBACKS = 3
_SILENT_SECONDS = 5.0


class Capacity:
    def __init__(self, resources: Mapping[str, float] | None, cores: int = 1) -> None:
        self._resources = resources or {}
        self.cores = cores
        """How many of a worker's threads one sample takes."""
        self.slots = 0
        self.offers: dict[str, int] = {}
        """The samples that each worker can run at once."""
        self.responsive: set[str] = set()
        """The workers that can run a task and are still sending heartbeats."""
        self.silent: set[str] = set()
        self.setbacks: Counter[str] = Counter()
        """How often each worker has failed to start a process since any task last succeeded."""
        self._reported: set[str] = set()
        self._ever_had_slots = False
        self._empty_since: float | None = None
        self._unsuited_since: float | None = None

    def update(self, workers: Mapping[str, Mapping[str, Any]]) -> str | None:
        """Take the scheduler's list of workers, and return a warning if one is due."""
        suited = {address: self._offer(worker) for address, worker in workers.items()}
        offers = self.offers = {
            address: offer if workers[address]["status"] == "running" else 0
            for address, offer in suited.items()
        }
        self.slots = sum(offers.values())
        # Heartbeats are timed by the scheduler's clock, and slow down as a cluster grows.
        latest = max((worker["last_seen"] for worker in workers.values()), default=0.0)
        silence = _SILENT_SECONDS + len(workers) / 50
        self.silent = {
            name for name, each in workers.items() if latest - each["last_seen"] > silence
        }
        self.responsive = {address for address, offer in offers.items() if offer} - self.silent
        now = monotonic()
        if self.slots:
            self._ever_had_slots, self._empty_since = True, None
            return None
        self._empty_since = self._empty_since or now
        unsuited = workers and not any(suited.values())
        self._unsuited_since = (self._unsuited_since or now) if unsuited else None
        if self._unsuited_since is not None:
            lack = f"no worker offers the resources {dict(self._resources)}"
            if not self._ever_had_slots and now - self._unsuited_since > _RESOURCES_DEADLINE:
                raise ClusterError(f"{lack}; start some with `dask worker --resources ...`")
            return f"waiting for workers: {lack}"
        if now - self._empty_since > _WARN_AFTER:
            if workers:
                return (
                    "waiting for workers: all are paused or closing; Dask pauses a worker that "
                    "is near its memory limit"
                )
            return "waiting for workers: the cluster has none, and the run goes on when one joins"
        return None

    def note_setback(self, unable: str, cause: str) -> str | None:
        """Note that a worker could not start a process, and return a warning if one is due."""
        self.setbacks[unable] += 1
        if self.setbacks[unable] < _SETBACKS:
            return None
        if not self.others_than(unable):
            raise ClusterError(f"no worker can start the simulator's process; {unable}: {cause}")
        if unable in self._reported:
            return None
        self._reported.add(unable)
        return f"the worker {unable} cannot start the simulator's process, so others do: {cause}"

    def others_than(self, unable: str) -> list[str]:
        """The other workers that are still worth trying."""
        return sorted(
            name for name in self.responsive - {unable} if self.setbacks[name] < _SETBACKS
        )

    def _offer(self, worker: Mapping[str, Any]) -> int:
        shares = (worker["resources"].get(name, 0) / need for name, need in self._resources.items())
        return int(min([max(1, worker["nthreads"] // self.cores), *shares]) + 1e-9)
