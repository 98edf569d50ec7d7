"""What the benchmarks share: timing, memory, clusters and Markdown tables."""

import contextlib
import logging
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar

import psutil

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")


def timed(call: Callable[[], T]) -> tuple[float, T]:
    """The seconds that a call takes, and what it returns."""
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def checked(target: str, met: bool) -> str:
    """A target, for the page. Whether it is met goes to standard error."""
    print(f"{'met' if met else 'MISSED'}: {target}", file=sys.stderr)
    return target


def process_cluster(workers: int, threads: int) -> "Client":
    """A client of worker processes on loopback. Closing it closes them."""
    from distributed import Client

    return Client(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        set_as_default=False,
    )


def measured(script: str, *arguments: object) -> tuple[str, float]:
    """What a Python script prints, and the peak memory in MB of the largest process in its tree."""
    peak = 0
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                tree = [process, *process.children(recursive=True)]
                peak = max(peak, *(each.memory_info().rss for each in tree))
            time.sleep(0.1)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        return process.stdout.read(), peak / 1e6
