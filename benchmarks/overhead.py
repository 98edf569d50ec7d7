"""What distmc costs beside plain Dask.

The 5 ms samples keep a core busy. The baseline maps the same samples over the same two worker
processes in batches of 50, with warm workers and the number of samples known. distmc pays for
starting its simulator processes, for seeding the global generators before each sample, and for
small tasks near the end, which keep unused runs few. The audit adds new processes, and a pause for
the run that it makes alone. Each ratio is the median of five rounds, in which the two take turns.
Unused runs are counted by the simulator itself, so they include the audit's, and those of copies
and cancelled tasks.
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

import distmc
from benchmarks.common import checked, process_cluster, table, timed
from distmc.samples import stream

Row = tuple[str, str, str]
ROUNDS = 5


def busy(rng: np.random.Generator) -> float:
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return rng.standard_normal()


def batch(start: int, stop: int) -> float:
    return sum(busy(stream.generator(1, index)) for index in range(start, stop))


def one_round(client: Client, audit: bool) -> tuple[float, float, int]:
    """The speed of distmc as a share of the baseline's, its seconds and its samples."""
    seconds, result = timed(
        lambda: distmc.estimate(busy, abs_tol=0.04, seed=1, client=client, audit=audit)
    )
    starts = range(0, result.n_samples, 50)
    stops = [*starts[1:], result.n_samples]
    by_hand, _ = timed(lambda: client.gather(client.map(batch, starts, stops, pure=False)))
    return by_hand / seconds, seconds, result.n_samples


def against_client_map(audit: bool) -> Row:
    with process_cluster(2, 1) as client:
        client.gather(client.map(batch, [0, 1], [1, 2]))
        rounds = [one_round(client, audit) for _ in range(ROUNDS)]
    ratios, seconds, samples = zip(*rounds, strict=True)
    ratio = statistics.median(ratios)
    return (
        f"{samples[0]:,} samples of 5 ms against `client.map`, with `audit={audit}`",
        f"{ratio:.3f} of its speed (from {min(ratios):.3f} to {max(ratios):.3f}; "
        f"{statistics.median(seconds):.1f} s)",
        checked("≥ 0.95", ratio >= 0.95) if audit else "",
    )


def unused_share(run_time: Callable[[np.random.Generator], float], **keywords: Any) -> float:
    """The run time of all calls, over that of the samples that the result used, less one."""
    with tempfile.NamedTemporaryFile() as log:
        path = log.name

        def simulator(rng: np.random.Generator) -> float:
            with open(path, "a") as file:
                print(seconds := run_time(rng), file=file)
            time.sleep(seconds)
            return rng.standard_normal()

        result = distmc.estimate(simulator, **keywords)
        begun = sum(map(float, Path(path).read_text().split()))
    used = (run_time(stream.generator(result.seed, index)) for index in range(result.n_samples))
    return begun / sum(used) - 1


def unused_runs() -> Iterator[Row]:
    def now_and_then_slow(rng: np.random.Generator) -> float:
        return 5.0 if rng.random() < 0.03 else 0.05

    with process_cluster(4, 8) as client:
        even = [
            unused_share(lambda rng: 0.02, abs_tol=0.05, seed=seed, client=client)
            for seed in range(5)
        ]
        uneven = [unused_share(now_and_then_slow, abs_tol=0.05, seed=1, client=client)]
    for what, shares in (
        ("Runs made but not used, on 32 slots with samples of 20 ms (the most of 5 seeds)", even),
        ("The same by run time, where 3% of samples take 5 s and the rest 50 ms", uneven),
    ):
        yield what, f"{max(shares):.1%}", checked("≤ 3%", max(shares) <= 0.03)


def run() -> str:
    rows = [against_client_map(audit=True), against_client_map(audit=False), *unused_runs()]
    return table(["Measure", "Figure", "Target"], rows)
