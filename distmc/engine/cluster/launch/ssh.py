"""A cluster over SSH, with the keys of Dask's `SSHCluster`: the first host runs the scheduler.

That class itself could get a TLS key to a host only on a command line. It also drops the log of a
process that fails, and leaves its processes running when the caller is killed.
"""

from __future__ import annotations

import asyncio
import contextlib
import importlib
import json
import shlex
import sys
import warnings
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dask
from distributed import Client, Security
from distributed.utils import LoopRunner

from distmc.checks import whole_number
from distmc.engine.cluster import connection
from distmc.engine.cluster.launch import network, node, settings
from distmc.engine.cluster.launch.fleet import Allocation, obituary
from distmc.errors import ClusterError

_KEYS = [
    "hosts",
    "connect_options",
    "worker_options",
    "scheduler_options",
    "worker_class",
    "remote_python",
    "security",
    "max_jobs",
]
_CONNECT_OPTIONS = {"connect_timeout": 30, "keepalive_interval": 30}
_STARTING_SECONDS = 180
_CLOSING_SECONDS = 5


class SshPlan:
    def __init__(self, table: Mapping[str, Any], cores_per_sample: int) -> None:
        settings.require_packages("asyncssh", "cryptography")
        with warnings.catch_warnings(action="ignore"):  # Of old ciphers that it offers.
            importlib.import_module("asyncssh")
        settings.check_keys(table, _KEYS, "ssh")
        self.hosts = settings.texts("hosts", table.get("hosts", []))
        if len(self.hosts) < 2:
            raise ValueError(
                "cluster.hosts must list the scheduler's host and then the workers', such as "
                '["head", "node1", "node2"]; name the first twice to have it run samples too'
            )
        for host in self.hosts:
            if "@" in host or host.count(":") == 1:
                raise ValueError(
                    f"cluster.hosts takes bare names, not {host!r:.80}; give a user or a port as "
                    'in connect_options = { username = "me", port = 2222 }'
                )
        limit = whole_number("cluster.max_jobs", table.get("max_jobs", len(self.hosts)), least=1)
        self.max_jobs = min(limit, len(self.hosts) - 1)
        self.connect_options = [
            settings.sub_table("connect_options", each)
            for each in self._for_each_host(table, "connect_options", {})
        ]
        pythons = self._for_each_host(table, "remote_python", shlex.quote(sys.executable))
        self.pythons = settings.texts("remote_python", pythons)
        self._scheduler_options = settings.sub_table(
            "scheduler_options", table.get("scheduler_options", {})
        )
        self._secure = table.get("security", True)
        if not isinstance(self._secure, bool):
            raise TypeError(f"cluster.security must be true or false, not {self._secure!r:.80}")
        options = {
            "dashboard_address": network.PRIVATE_PAGES,
            "death_timeout": 60,
            **settings.sub_table("worker_options", table.get("worker_options", {})),
        }
        whole_number("cluster.worker_options.n_workers", options.get("n_workers", 1), least=1)
        if "nthreads" in options:
            cores = whole_number("cluster.worker_options.nthreads", options["nthreads"], least=1)
            settings.threads_for(cores, cores_per_sample, "each worker")
        self.worker_orders = {
            "options": options,
            "worker_class": table.get("worker_class", "distributed.Nanny"),
            "cores_per_sample": cores_per_sample,
        }
        try:
            json.dumps([self.worker_orders, self._scheduler_options])
        except TypeError as error:
            raise TypeError(f"cluster takes only plain values as options: {error}") from None

    def _for_each_host(self, table: Mapping[str, Any], key: str, default: object) -> list[Any]:
        if not isinstance(value := table.get(key, default), list):
            return [value] * len(self.hosts)
        if len(value) != len(self.hosts):
            raise ValueError(f"cluster.{key} must be one value, or a list with one for each host")
        return value

    @contextlib.contextmanager
    def start(self, with_dashboard: bool) -> Iterator[tuple[Client, Sessions]]:
        security = Security.temporary() if self._secure else None
        sessions = Sessions(self, security)
        # If the network fails, no hang-up reaches the scheduler, and this ends it instead.
        options = {"idle_timeout": "1h", **self._scheduler_options}
        runner = LoopRunner(asynchronous=False)
        with contextlib.ExitStack() as stack:
            runner.start()
            stack.callback(runner.stop)
            stack.callback(runner.run_sync, sessions.end_all)
            address = runner.run_sync(
                sessions.start_scheduler, network.scheduler_options(options, with_dashboard)
            )
            yield (
                stack.enter_context(connection.connected(address, security, runner.loop)),
                sessions,
            )


class Sessions:
    """One for the scheduler and one for each worker's host. With no queue, all start at once."""

    slots_each: int | None = None

    def __init__(self, plan: SshPlan, security: Security | None) -> None:
        self.max_jobs = plan.max_jobs
        self._plan = plan
        self._free = deque(range(1, len(plan.hosts)))  # The host that was tried last is last.
        self._open: dict[Allocation, tuple[int, asyncio.Task[None]]] = {}
        self._address: str | None = None
        self._changed = asyncio.Event()
        fields = [name for name in Security.__slots__ if name.endswith(("_key", "_cert", "_file"))]
        self._common = {
            "tls": security and {name: getattr(security, name) for name in fields},
            "config": dask.config.deserialize(dask.config.serialize(dask.config.global_config)),
        }

    async def start_scheduler(self, options: Mapping[str, Any]) -> str:
        one_machine = all(map(network.is_loopback, self._plan.hosts))
        job = self._begin(0, "scheduler", {"options": options, "one_machine": one_machine})
        try:
            await asyncio.wait_for(self._changed.wait(), _STARTING_SECONDS)
        except TimeoutError:
            job.reason = f"it was given {_STARTING_SECONDS} s"
        if self._address is None:
            raise ClusterError(obituary(job, job.log()), retryable=False)
        return self._address

    async def submit(self, name: str) -> Allocation:
        orders = {**self._plan.worker_orders, "scheduler": self._address, "name": name}
        return self._begin(self._free.popleft(), name, orders)

    async def refresh(self, jobs: Sequence[Allocation]) -> None:
        """Each session keeps its own state up to date."""

    async def cancel(self, job: Allocation) -> None:
        host, session = self._open.pop(job)
        self._free.append(host)
        session.cancel()
        await asyncio.wait([session])

    async def end_all(self) -> None:
        await asyncio.gather(*map(self.cancel, list(self._open)))

    def _begin(self, host: int, name: str, orders: Mapping[str, Any]) -> Allocation:
        log: deque[str] = deque(maxlen=100)
        label = f"the {'worker' if host else 'scheduler'} on {self._plan.hosts[host]}"
        job = Allocation(name, label, lambda: "".join(log), "started")
        session = asyncio.create_task(self._attend(job, host, {**orders, **self._common}, log))
        self._open[job] = host, session
        return job

    async def _attend(
        self, job: Allocation, host: int, orders: Mapping[str, Any], log: deque[str]
    ) -> None:
        import asyncssh

        plan = self._plan
        try:
            options = _CONNECT_OPTIONS | plan.connect_options[host]
            async with asyncssh.connect(plan.hosts[host], **options) as link:
                process = await link.create_process(
                    f"{plan.pythons[host]} -m {node.__name__}",
                    stderr=asyncssh.STDOUT,
                    errors="replace",
                )
                try:
                    with contextlib.suppress(BrokenPipeError):  # Its output will say why.
                        process.stdin.write(json.dumps(orders) + "\n")
                    async for line in process.stdout:
                        log.append(line[:1000])
                        if not host and node.READY in line:
                            self._address = line.partition(node.READY)[2].strip()
                            self._changed.set()
                finally:
                    with contextlib.suppress(OSError, asyncssh.Error):
                        process.stdin.write_eof()
                        await asyncio.wait_for(process.wait(), _CLOSING_SECONDS)
                job.reason = f"exit status {process.returncode}"
        except Exception as error:  # Bad options and keys raise several kinds.
            log.append(f"ssh: {error or type(error).__name__}\n")
            if isinstance(error, asyncssh.HostKeyNotVerifiable | asyncssh.PermissionDenied):
                log.append(f"`ssh {plan.hosts[host]} true` must work without asking anything.\n")
        finally:
            job.state = "ended"
            self._changed.set()
