"""Find or start the Dask cluster of a run, and close only what was opened here."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster, Security, SpecCluster, Worker

from distmc.engine.cluster import dask_internals
from distmc.errors import ClusterError

CONNECT_SECONDS = 5

_LARGEST_SCHEDULER_FILE = 2**24
_LOOPBACK = "127.0.0.1"
_EMBEDDED_CONFIG = {
    # The pages and profilers would take longer to start than the cluster does.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # These timers would take a few percent of a core from the simulator.
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.work-stealing": False,
}

_logger = logging.getLogger("distmc")
_lock = threading.Lock()
_quiet_runs = 0


class _PlainWorker(Worker):
    """Giving a worker's HTTP server an address also turns on its dashboard, which loads Bokeh."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["dashboard"] = False
        super().__init__(*args, **kwargs)


class _Client(Client):
    """One that has failed to connect would otherwise hang as it is collected, and print why."""

    def __init__(self, address: Any, **options: Any) -> None:
        try:
            super().__init__(address, set_as_default=False, **options)  # type: ignore[no-untyped-call]
        except BaseException:
            close(self)
            raise


def may_adapt(target: Any) -> bool:
    """Whether a cluster may be sizing itself. Only Dask's own kind can say that it is not."""
    cluster = getattr(target, "cluster", target)
    return not isinstance(cluster, SpecCluster) or dask_internals.may_be_adaptive(cluster)


@contextlib.contextmanager
def connected(target: Any, security: Security | None = None, loop: Any = None) -> Iterator[Client]:
    """A client for a `Client`, a cluster object, a scheduler's address or its file."""
    if isinstance(target, Client):
        yield target
        return
    setting = "distributed.comm.timeouts.connect"
    default = dask.config.get(setting, config=dask.config.merge(*dask.config.defaults))
    timeout = CONNECT_SECONDS if dask.config.get(setting) == default else dask.config.get(setting)
    if isinstance(target, os.PathLike):
        address = _address_in(Path(target), parse_timedelta(timeout))
    else:
        address = getattr(target, "scheduler_address", target)
    with quiet():
        try:
            security = security or getattr(target, "security", None)
            client = _Client(address, timeout=timeout, security=security, loop=loop)
        except (OSError, RuntimeError, ValueError, TypeError, AssertionError) as error:
            cause = (
                str(error.__cause__ or error).rpartition(">: ")[2] or "it did not answer in time"
            )
            if "missing port" in cause and os.path.isfile(address):
                cause = "that is a file; give it as --scheduler-file, or in Python as a Path"
            elif "missing port" in cause:
                cause = f"the address needs a port, as in tcp://{address.rpartition('/')[2]}:8786"
            elif "ssl_context" in cause:
                cause = "it uses TLS, so set the client's certificate; see docs/clusters.md"
            source = f", which {target} names" if isinstance(target, os.PathLike) else ""
            raise ClusterError(
                f"cannot reach the Dask scheduler at {address}{source}: {cause}",
                retryable=isinstance(error, OSError),
            ) from None
        try:
            yield client
        finally:
            close(client)


def _address_in(path: Path, patience: float) -> str:
    """Dask would wait for ever. A scheduler that is starting may not have written its file yet."""
    deadline = time.monotonic() + patience
    while True:
        text = None
        try:
            with path.open("rb") as file:
                text = file.read(_LARGEST_SCHEDULER_FILE)
            return str(json.loads(text)["address"])
        except OSError as error:
            problem, early = error.strerror, isinstance(error, FileNotFoundError)
        except (ValueError, KeyError, TypeError):
            problem, early = "it is not what `dask scheduler --scheduler-file` writes", not text
        if not early or time.monotonic() > deadline:
            raise ClusterError(f"cannot read the scheduler file {path}: {problem}", early)
        time.sleep(0.1)


@contextlib.contextmanager
def embedded(slots: int, with_dashboard: bool) -> Iterator[Client]:
    """A cluster inside this process. One worker has all the slots, which share one queue."""
    # In-process addresses cannot be reached by other users of the machine, as a loopback port can.
    dask_internals.name_this_host(_LOOPBACK)
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet())
        scratch = tempfile.TemporaryDirectory(prefix="distmc-dask-", ignore_cleanup_errors=True)
        folder = stack.enter_context(scratch)
        config = {"temporary-directory": folder, **({} if with_dashboard else _EMBEDDED_CONFIG)}
        with _lock, dask.config.set(config):
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=slots,
                processes=False,
                protocol="inproc://",
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                # A laptop that sleeps has not lost its worker.
                scheduler_kwargs={"dashboard": with_dashboard, "worker_ttl": "36500d"},
                worker_class=_PlainWorker,
                memory_limit=0,  # The caller's own data must not pause the worker.
                silence_logs=False,
            )
            stack.callback(close, cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close, client)
        yield client


def close(opened: Client | SpecCluster) -> None:
    """A close that fails or times out, as on an overloaded machine, must not cost the result."""
    try:
        # Its event loop ends with it, and may then find a timer of Dask's that nobody waited for.
        loop = dask_internals.event_loop(opened)
        loop.set_exception_handler(lambda _, what: _logger.debug("%s", what))
        opened.close()
    except Exception:
        _logger.debug("Dask did not close cleanly", exc_info=True)


def _only_fatal(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.CRITICAL


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keep Dask's log off stderr while any run has a cluster or a connection of its own.

    Whatever matters to the run reaches the user as an error or a warning.
    """
    global _quiet_runs
    handlers = [*logging.getLogger("distributed").handlers]
    with _lock:
        _quiet_runs += 1
        for handler in handlers:
            handler.addFilter(_only_fatal)
    try:
        yield
    finally:
        with _lock:
            _quiet_runs -= 1
            for handler in handlers if not _quiet_runs else ():
                handler.removeFilter(_only_fatal)
