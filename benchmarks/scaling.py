"""Large clusters and long runs.

The simulators sleep, so that two cores can stand in for many. Efficiency is the run time of the
samples that were used, over slots × wall time. The 32-slot runs include starting the simulator's
processes; the 128-slot run is timed from the first sample at which all its processes had started.
Time is lost in starting and ending processes, in the run that the audit makes alone, and in the
last tenth of a run. It may stop at any look there, so samples are handed out 3% at a time.

Memory is measured without Dask's log of its last 1,000 messages, which takes about 12 MB to fill.
CPU time is counted over one-sample tasks, with the scheduler in a process of its own. The slots at
which it would fill one core are an extrapolation, for the longest tasks that distmc would then use.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
from distributed import Client

import distmc
from benchmarks.common import checked, measured, process_cluster, table, timed
from distmc.engine.scheduling.task_size import TASK_SECONDS, TaskSizer
from distmc.samples import stream

Row = tuple[str, str, str]
Simulator = Callable[[np.random.Generator], float]

LONG_RUN = """
    import sys, time
    import dask, distmc, distributed
    from distmc.engine.scheduling.task_size import TaskSizer

    dask.config.set({"distributed.admin.low-level-log-length": 0})
    TaskSizer.size = lambda *arguments: 1  # A task for each sample: hours of tasks in a minute.

    def simulator(rng):
        time.sleep(0.002)
        return rng.normal()

    client = distributed.Client(sys.argv[1])
    run = distmc.submit(simulator, max_samples=int(sys.argv[2]), checkpoint=sys.argv[3])
    most = 0
    while not run.done():
        most = max(most, client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        time.sleep(0.5)
    run.result()
    print(most)
"""


def run_time(rng: np.random.Generator, mean: float) -> float:
    return mean * rng.lognormal(-0.125, 0.5)


def sleeper(mean: float) -> Simulator:
    def simulator(rng: np.random.Generator) -> float:
        time.sleep(run_time(rng, mean))
        return rng.standard_normal()

    return simulator


def useful_seconds(result: distmc.Result, mean: float) -> float:
    return sum(run_time(stream.generator(result.seed, i), mean) for i in range(result.n_samples))


def on_32_slots(folder: Path) -> Iterator[Row]:
    with process_cluster(4, 8) as client:

        def estimate(abs_tol: float, checkpoint: Path | None = None) -> distmc.Result:
            return distmc.estimate(
                sleeper(0.05), abs_tol=abs_tol, seed=1, client=client, checkpoint=checkpoint
            )

        short = timed(lambda: estimate(0.016))
        plain, _ = long = timed(lambda: estimate(0.0095))
        checkpointed, _ = timed(lambda: estimate(0.0095, folder / "run.sqlite"))
    for what, (seconds, result) in (
        ("Efficiency on 32 slots, lognormal run times of mean 50 ms", short),
        ("The same, three times as long", long),
    ):
        efficiency = useful_seconds(result, 0.05) / (32 * seconds)
        first = result.history[0].elapsed
        yield (
            what,
            f"{efficiency:.3f} ({seconds:.0f} s, of which {first:.1f} s before the first samples)",
            checked("≥ 0.90", efficiency >= 0.9),
        )
    cost = checkpointed / plain - 1
    yield "That run with a checkpoint", f"{cost:+.1%} wall time", checked("≤ 2%", cost <= 0.02)


def on_128_slots(folder: Path) -> Iterator[Row]:
    sleep = sleeper(1.0)
    gate = folder / "gate"
    gate.mkdir()

    def simulator(rng: np.random.Generator) -> float:
        while not (gate / "open").exists():  # Each process waits here until all have started.
            (gate / str(psutil.Process().pid)).touch()
            time.sleep(0.2)
        return sleep(rng)

    with process_cluster(4, 32) as client:
        run = distmc.submit(simulator, abs_tol=0.03, seed=1, client=client)
        while len(list(gate.iterdir())) < 128 and not run.done():
            time.sleep(0.1)
        (gate / "open").touch()
        seconds, result = timed(run.result)
    efficiency = useful_seconds(result, 1.0) / (128 * seconds)
    yield (
        "Efficiency on 128 slots, lognormal run times of mean 1 s",
        f"{efficiency:.3f} ({seconds:.0f} s)",
        checked("≥ 0.85", efficiency >= 0.85),
    )


@contextlib.contextmanager
def separate_cluster(folder: Path, threads: int) -> Iterator[tuple[Client, psutil.Process]]:
    """A client, and the process of its scheduler."""
    options = ["--scheduler-file", str(folder / "scheduler.json"), "--host", "127.0.0.1"]
    options += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        started = []
        for role in (["scheduler", "--port=0"], ["worker", "--no-nanny", f"--nthreads={threads}"]):
            command = [sys.executable, "-m", "dask", *role, *options]
            started.append(stack.enter_context(psutil.Popen(command, stderr=subprocess.DEVNULL)))
            stack.callback(started[-1].terminate)
        client = stack.enter_context(Client(scheduler_file=options[1], set_as_default=False))
        client.wait_for_workers(1)
        yield client, started[0]


def cpu_for_each_task(folder: Path) -> Iterator[Row]:
    tasks = 2000

    def simulator(rng: np.random.Generator) -> float:
        time.sleep(TASK_SECONDS)
        return rng.standard_normal()

    with separate_cluster(folder, threads=64) as (client, scheduler):
        processes = {"Coordinator": psutil.Process(), "Scheduler": scheduler}
        before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
        distmc.estimate(
            simulator, max_samples=tasks, client=client, checkpoint=folder / "cpu.sqlite"
        )
        for name, process in processes.items():
            each = (sum(process.cpu_times()[:2]) - before[name]) / tasks
            load = each * 10_000 / TaskSizer().seconds(10_000)
            yield (
                f"{name}'s CPU time for each task",
                f"{1000 * each:.1f} ms: a core would be full at {TASK_SECONDS / each:,.0f} slots "
                f"if tasks did not grow, and is {load:.0%} busy at 10,000 slots as they do",
                checked("10,000 slots", load < 1),
            )


def ten_times_as_long(folder: Path) -> Iterator[Row]:
    figures = []
    with separate_cluster(folder, threads=4) as (client, _):
        for tasks in (1000, 10_000):
            arguments = client.scheduler.address, tasks, folder / f"{tasks}.sqlite"
            held, peak = measured(LONG_RUN, *arguments)
            figures.append((peak, int(held)))
    (short_peak, short_held), (long_peak, long_held) = figures
    yield (
        "Coordinator's memory over 1,000 and 10,000 tasks",
        f"{short_peak:.0f} MB and {long_peak:.0f} MB",
        checked("flat, to 10%", long_peak <= 1.1 * short_peak),
    )
    yield (
        "Most tasks held by the scheduler in those runs",
        f"{short_held:,} and {long_held:,}",
        checked("flat, to 50%", long_held <= 1.5 * short_held),
    )


def stopping(folder: Path) -> Iterator[Row]:
    marks = folder / "pids"
    marks.mkdir()

    def ten_minutes(rng: np.random.Generator) -> float:
        (marks / str(psutil.Process().pid)).touch()
        time.sleep(600)
        return rng.random()

    with process_cluster(2, 4) as client:
        run = distmc.submit(ten_minutes, abs_tol=0.1, client=client)
        while len(pids := [int(mark.name) for mark in marks.iterdir()]) < 8:
            time.sleep(0.05)

        def cancel() -> None:
            run.cancel()
            client.gather(client.map(abs, range(8)))
            while any(map(psutil.pid_exists, pids)):
                time.sleep(0.01)

        freed, _ = timed(cancel)
        run.result()
    yield (
        "From cancelling ten-minute samples to free workers",
        f"{freed:.2f} s",
        checked("≤ 2 s", freed <= 2),
    )
    with warnings.catch_warnings(action="ignore", category=distmc.DistmcWarning):
        seconds, _ = timed(lambda: distmc.estimate(ten_minutes, abs_tol=0.1, max_time=5, workers=2))
    yield (
        "Overrun of `max_time=5` during ten-minute samples",
        f"{seconds - 5:.2f} s",
        checked("≤ 2 s", seconds <= 7),
    )


def run() -> str:
    rows: list[Row] = []
    for part in (on_32_slots, on_128_slots, cpu_for_each_task, ten_times_as_long, stopping):
        with tempfile.TemporaryDirectory() as folder:
            rows += part(Path(folder))
    return table(["Measure", "Figure", "Target"], rows)
