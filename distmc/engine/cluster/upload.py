"""Keep one copy of the simulator's bytes on the cluster, for a run's tasks to depend on."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from typing import Any

import dask
from distributed import Client, Future

from distmc.engine.cluster import dask_internals
from distmc.errors import ClusterError

_FATAL_ATTEMPTS = 3  # Dask gives up on each when it has been on a few dying workers.


class Upload:
    """The bytes are a task's result: scattered data would die with its workers."""

    def __init__(self, client: Client, payload: bytes) -> None:
        self._client = client
        self._payload = payload
        self._future: Future[Any] | None = None
        self._fatal_attempts = 0

    def future(self) -> Future[Any]:
        """The bytes, which are sent if need be.

        They name no worker: once that had gone, Dask would not wake the task for a new one.
        """
        if self._future is not None and self._future.status == "error":
            self._fatal_attempts += 1
            if self._fatal_attempts >= _FATAL_ATTEMPTS:
                raise ClusterError(
                    "workers keep dying as they receive the simulator, which takes "
                    f"{len(self._payload) / 1e6:,.1f} MB; they may need more memory"
                )
        if self._future is None or self._future.status in ("error", "cancelled"):
            # Dask's advice, to scatter a large object, does not apply.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
                self._future = self._client.submit(
                    bytes,
                    self._payload,
                    key=f"simulator-{uuid.uuid4().hex}",
                    priority=2,
                )
        return self._future

    def note_used(self) -> None:
        self._fatal_attempts = 0

    async def is_stranded(self, silent: set[str], where: Mapping[object, str]) -> bool:
        """Whether only `silent` workers have the bytes, or are to make them."""
        if not silent or (future := self._future) is None:
            return False
        owners = await dask_internals.holders_of(self._client, future)
        if future.key in where:
            owners.add(where[future.key])
        return bool(owners) and owners <= silent

    def release(self) -> None:
        """Forget this copy. The next task gets a new one."""
        if self._future is not None:
            self._future.release()
            self._future = None
