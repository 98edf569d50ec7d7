"""A thousand slots.

Four Dask workers of 250 threads each run 1,000 simulator processes, whose samples sleep for 5 s.
Efficiency is the run time of the samples that were used, over slots × wall time. It counts the
whole run to a tolerance, with a checkpoint and the audit, from before any process has started.
The scheduler, the workers and the coordinator share this machine's cores, so Dask's profiler, which
would read the stacks of all those threads a hundred times a second, is off.
Only finished samples count as unused here, and not those that are cancelled as the run ends.
"""

import tempfile
import time
from pathlib import Path

import dask
import distributed  # noqa: F401 - undoing a setting made before this import deletes its defaults
import numpy as np
import psutil

import distmc
from benchmarks.common import checked, process_cluster, table, timed

WORKERS, THREADS, SECONDS = 4, 250, 5.0
TOLERANCES = {1: 0.0105, 100: 0.0185}  # By the number of outputs: about 50 samples for each slot.
BYTES_FOR_A_SLOT = 12e6


def measure(outputs: int, abs_tol: float, threads: int = THREADS) -> tuple[str, ...]:
    def simulator(rng: np.random.Generator) -> object:
        with open(log, "a") as file:
            print(time.time(), file=file)
        time.sleep(SECONDS)
        return rng.standard_normal(outputs if outputs > 1 else None)

    slots = WORKERS * threads
    with process_cluster(WORKERS, threads) as client, tempfile.TemporaryDirectory() as folder:
        log = str(Path(folder, "starts"))
        keywords = {"seed": 1, "client": client, "checkpoint": Path(folder, "run.sqlite")}
        began = time.time()
        seconds, result = timed(lambda: distmc.estimate(simulator, abs_tol=abs_tol, **keywords))
        thirds = (np.loadtxt(log) - began) // (seconds / 3)
    busy = (np.sum(thirds == k) * SECONDS / (slots * seconds / 3) for k in range(3))
    efficiency = result.n_samples * SECONDS / (slots * seconds)
    return (
        f"Efficiency on {slots:,} slots, with {outputs} output{'s' * (outputs > 1)}",
        f"{efficiency:.3f} ({result.n_samples:,} samples in {seconds:.0f} s, "
        f"and {result.n_evaluated - result.n_samples:,} unused)",
        ", ".join(f"{share:.2f}" for share in busy),
        checked("≥ 0.9", efficiency >= 0.9),
    )


def run() -> str:
    if psutil.virtual_memory().available < (needed := WORKERS * THREADS * BYTES_FOR_A_SLOT):
        raise SystemExit(f"this benchmark needs {needed / 1e9:.0f} GB of free memory")
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        rows = [measure(*case) for case in TOLERANCES.items()]
    return table(["Measure", "Figure", "Busy, in each third of the run", "Target"], rows)
