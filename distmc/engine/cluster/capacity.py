"""What the cluster's workers offer a run, and what to say when that is nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

from distmc.engine.backend import Notice
from distmc.errors import ClusterError

_FIRST_NOTICE, _SECOND_NOTICE, _LONGEST_SILENCE = 3.0, 30.0, 1800.0
_RESOURCES_DEADLINE = 10.0
_SETBACKS = 3
_SILENT_SECONDS = 5.0
_PAUSED = "all are paused or closing; Dask pauses a worker that is near its memory limit"
_NONE = "the cluster has none, and the run goes on when one joins"


class Capacity:
    def __init__(self, resources: Mapping[str, float] | None, cores: int = 1) -> None:
        self._resources = resources or {}
        self.cores = cores
        """How many of a worker's threads one sample takes."""
        self.slots = 0
        self.offers: dict[str, int] = {}
        """The samples that each worker can run at once."""
        self.names: dict[str, str] = {}
        """Each worker's name, by its address."""
        self.joined: set[str] = set()
        """The names of all workers so far, even one that began a task and left between updates."""
        self.describe_empty: Callable[[], str] = lambda: _NONE
        """Says why there is no worker."""
        self.responsive: set[str] = set()
        """The workers that can run a task and are still sending heartbeats."""
        self.silent: set[str] = set()
        self.setbacks: Counter[str] = Counter()
        """How often each worker has failed to start a process since any task last succeeded."""
        self._reported: set[str] = set()
        self._ever_had_slots = False
        self._empty_since: float | None = None
        self._unsuited_since: float | None = None
        self._next_notice = _FIRST_NOTICE
        self._warned_of_crowding = False

    def update(self, workers: Mapping[str, Mapping[str, Any]]) -> str | None:
        """Take the scheduler's list of workers, and return any warning or notice that is due."""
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
        self.names = {address: str(worker["name"]) for address, worker in workers.items()}
        self.joined.update(self.names.values())
        if self.slots:
            self._ever_had_slots, self._empty_since, self._unsuited_since = True, None, None
            return self._crowding(workers)
        if not workers:
            self._unsuited_since = None
            return self._waiting(self.describe_empty)
        if any(suited.values()):
            self._unsuited_since = None
            return self._waiting(lambda: _PAUSED)
        self._unsuited_since = self._unsuited_since or monotonic()
        lack = f"no worker offers the resources {dict(self._resources)}"
        if not self._ever_had_slots and monotonic() - self._unsuited_since > _RESOURCES_DEADLINE:
            raise ClusterError(f"{lack}; start some with `dask worker --resources ...`")
        return self._waiting(lambda: lack)

    def _waiting(self, cause: Callable[[], str]) -> Notice | None:
        """Say so soon, again after half a minute, and then less and less often."""
        now = monotonic()
        if self._empty_since is None:
            self._empty_since, self._next_notice = now, _FIRST_NOTICE
        if (waited := now - self._empty_since) < self._next_notice:
            return None
        first = self._next_notice == _FIRST_NOTICE
        self._next_notice = _SECOND_NOTICE if first else waited + min(waited, _LONGEST_SILENCE)
        if first:
            return Notice(f"waiting for workers: {cause()}")
        length = f"{waited:.0f} s" if waited < 100 else f"{waited / 60:,.0f} min"
        return Notice(f"still waiting for workers after {length}: {cause()}")

    def _crowding(self, workers: Mapping[str, Mapping[str, Any]]) -> str | None:
        fewest = min(workers[name]["nthreads"] for name, offer in self.offers.items() if offer)
        if fewest >= self.cores or self._warned_of_crowding:
            return None
        self._warned_of_crowding = True
        return (
            f"a sample needs {self.cores} cores, but a worker has threads for only {fewest}; it "
            "runs one sample at a time, which may be slow"
        )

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
