"""Choose where a run's samples are evaluated. Dask is imported only if it is the choice."""

from __future__ import annotations

import asyncio
import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmc.engine.backend import Backend, Inbox
from distmc.engine.cluster.cores import usable_cores
from distmc.engine.messages import Job
from distmc.engine.packing import pickling
from distmc.engine.processes import pool
from distmc.options import Options
from distmc.simulators.base import Simulator

if TYPE_CHECKING:
    from distmc.engine.cluster.launch.settings import Plan


class BackendFactory:
    """The choice, made and checked in the caller's thread. Nothing starts before `open`."""

    def __init__(self, simulator: Simulator, options: Options) -> None:
        self._simulator = simulator
        self._options = options
        self._target: Any = _active_client() if options.workers is None else None
        self._plan: Plan | None = None
        if isinstance(options.client, Mapping):
            from distmc.engine.cluster.launch.kinds import plan_for

            self._plan = plan_for(options.client, options.cores, options.resources or ())
        if options.client is not None:
            self._target = _checked(options.client)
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

        from distmc.engine.cluster import connection, scaling
        from distmc.engine.cluster.adaptive import Steering
        from distmc.engine.cluster.capacity import Capacity
        from distmc.engine.cluster.demand import Demand
        from distmc.engine.cluster.dispatcher import Dispatcher
        from distmc.engine.cluster.launch.fleet import Fleet

        target, with_dashboard = self._target, options.dashboard is not False
        # A worker that distmc starts has a thread for each sample; any other, for each core.
        ours = target is None or self._plan is not None
        capacity = Capacity(options.resources, 1 if ours else options.cores_per_sample or 1)
        with contextlib.ExitStack() as stack:
            if target is None:
                slots = options.workers or max(1, usable_cores() // options.cores)
                client = stack.enter_context(connection.embedded(slots, with_dashboard))
                stack.callback(pool.end, job.name)
            elif self._plan is not None:
                client, provider = stack.enter_context(self._plan.start(with_dashboard))
                demand = Demand(work_left, options.max_concurrent)
                fleet = Fleet(provider, client, capacity, demand, inbox)
                capacity.describe_empty = fleet.describe
                stack.enter_context(scaling.repeating(fleet.step, client, inbox))
            else:
                client = stack.enter_context(connection.connected(target))
                demand = Demand(work_left, options.max_concurrent)
                steering = Steering(getattr(target, "cluster", target), capacity, demand)
                stack.enter_context(contextlib.closing(steering))
                stack.enter_context(scaling.repeating(steering.step, client, inbox))
            dispatcher = Dispatcher(
                client,
                job,
                self._payload,
                inbox,
                capacity=capacity,
                resources=options.resources,
                max_concurrent=options.max_concurrent,
                embedded=target is None,
                may_adapt=lambda: not ours and connection.may_adapt(target),
            )
            yield stack.enter_context(contextlib.closing(dispatcher))


def _checked(client: Any) -> Any:
    if isinstance(client, os.PathLike):
        return Path(client).expanduser().absolute()
    if isinstance(client, str | Mapping) or any(
        hasattr(type(client), name) or name in getattr(client, "__dict__", ())
        for name in ("scheduler_address", "scheduler_info")
    ):
        return client
    raise TypeError(
        "client must be a distributed.Client, a cluster or a scheduler's address, the Path of a "
        f"scheduler file, or a dict that describes a cluster to start; not {client!r:.80}"
    )


def _active_client() -> Any:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None
