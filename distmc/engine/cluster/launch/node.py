"""The program that runs a scheduler or a host's workers, for as long as an SSH session lasts.

Its orders come as a line of JSON on standard input, so the TLS key is in no file or command line.
"""

from __future__ import annotations

import asyncio
import json
import os
import sys
import threading
import time
from typing import Any

import dask
from distributed import Scheduler, Security
from distributed.comm.addressing import get_address_host, unparse_host_port
from distributed.utils import get_ip, import_term

from distmc.engine.cluster.cores import usable_cores
from distmc.engine.cluster.launch import network, settings

READY = "distmc: the scheduler is at "

_CLOSING_SECONDS = 10


def _scheduler(orders: dict[str, Any], security: Security | None) -> list[Any]:
    options = orders["options"]
    if not network.names_a_place(options):
        # The address at which the caller has reached this host.
        reached = [*os.environ.get("SSH_CONNECTION", "").split()[2:3], network.LOOPBACK][0]
        if orders["one_machine"]:
            reached = network.LOOPBACK
        elif network.is_loopback(reached):
            reached = network.own_address()
        options["host"] = reached
    return [Scheduler(security=security, **options)]


def _workers(orders: dict[str, Any], security: Security | None) -> list[Any]:
    options = orders["options"]
    count = options.pop("n_workers", 1)
    cores = options.get("nthreads") or max(1, usable_cores() // count)
    options["nthreads"] = settings.threads_for(cores, orders["cores_per_sample"], "each worker")
    if not network.names_a_place(options):
        # The interface that leads to the scheduler. Dask would listen on all of them.
        options["host"] = unparse_host_port(get_ip(get_address_host(orders["scheduler"])))
    worker_class = import_term(orders["worker_class"])
    return [
        worker_class(
            orders["scheduler"], security=security, **options, name=f"{orders['name']}-{n}"
        )
        for n in range(count)
    ]


async def _serve(orders: dict[str, Any]) -> None:
    loop, hung_up = asyncio.get_running_loop(), asyncio.Event()

    def wait_for_hang_up() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        loop.call_soon_threadsafe(hung_up.set)
        time.sleep(_CLOSING_SECONDS)
        os._exit(1)

    async def run(server: Any) -> None:
        await server
        if isinstance(server, Scheduler):
            print(READY + (server.contact_address or server.address), flush=True)
        await server.finished()

    threading.Thread(target=wait_for_hang_up, daemon=True).start()
    security = Security(require_encryption=True, **orders["tls"]) if orders["tls"] else None
    servers = (_workers if "scheduler" in orders else _scheduler)(orders, security)
    serving = asyncio.gather(*map(run, servers))
    ends: list[asyncio.Future[Any]] = [serving, asyncio.ensure_future(hung_up.wait())]
    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
    if serving.done():
        serving.result()
    await asyncio.gather(*(server.close() for server in servers))


def main() -> None:
    orders = json.loads(sys.stdin.readline())
    dask.config.set(orders["config"])
    try:
        asyncio.run(_serve(orders))
    except Exception as error:
        # The caller sees the log's end, where Dask would say only that it "failed to start".
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        sys.exit(f"{type(cause).__name__}: {cause}")


if __name__ == "__main__":
    main()
