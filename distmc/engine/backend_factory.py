"""Choose where a run's samples are evaluated. Dask is imported only if it is the choice."""

from __future__ import annotations

import asyncio
import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from distmc.engine.backend import Backend, Inbox
from distmc.engine.cluster.cores import usable_cores
from distmc.engine.messages import Job
from distmc.engine.packing import pickling
from distmc.engine.processes import pool
from distmc.options import Options
from distmc.simulators.base import Simulator


class BackendFactory:
    """The choice, made and checked in the caller's thread. Nothing starts before `open`."""

    def __init__(self, simulator: Simulator, options: Options) -> None:
        self._simulator = simulator
        self._options = options
        self._target: Any = _active_client() if options.workers is None else None
        if options.client is not None:
            self._target = options.client
            known = isinstance(self._target, str) or any(
                hasattr(type(self._target), name) or name in getattr(self._target, "__dict__", ())
                for name in ("scheduler_address", "scheduler_info")
            )
            if not known:
                raise TypeError(
                    "client must be a distributed.Client, a cluster or a scheduler's address, "
                    f"not {self._target!r:.80}"
                )
        if options.resources and self._target is None:
            raise ValueError(
                f"no worker of the embedded cluster offers the resources {options.resources}; "
                "give a client whose workers do, or limit the runs with max_concurrent"
            )
        self._payload = b"" if options.workers == 0 else pickling.pack(simulator)

    def check_may_block(self) -> None:
        """Refuse to wait on the very event loop that the client needs."""
        with contextlib.suppress(RuntimeError, AttributeError):
            if asyncio.get_running_loop() is self._target.loop.asyncio_loop:
                raise TypeError(
                    "waiting here would block the asynchronous client's event loop; "
                    "use `await distmc.submit(...)`"
                )

    @contextlib.contextmanager
    def open(
        self, job: Job, inbox: Inbox, work_left: Callable[[], tuple[int, float]]
    ) -> Iterator[Backend]:
        options = self._options
        if options.workers == 0:
            from distmc.engine.inline import Inline

            with contextlib.closing(Inline(self._simulator, job, inbox)) as inline:
                yield inline
            return

        from distmc.engine.cluster import connection
        from distmc.engine.cluster.capacity import Capacity
        from distmc.engine.cluster.dispatcher import Dispatcher

        with contextlib.ExitStack() as stack:
            if self._target is None:
                slots = options.workers or max(1, usable_cores() // job.threads)
                client = stack.enter_context(
                    connection.embedded(slots, options.dashboard is not False)
                )
                stack.callback(pool.end, job.name)
            else:
                client = stack.enter_context(connection.connected(self._target))
            dispatcher = Dispatcher(
                client,
                job,
                self._payload,
                inbox,
                capacity=Capacity(options.resources),
                resources=options.resources,
                max_concurrent=options.max_concurrent,
                embedded=self._target is None,
                may_adapt=lambda: connection.may_adapt(self._target or client),
            )
            yield stack.enter_context(contextlib.closing(dispatcher))


def _active_client() -> Any:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None
