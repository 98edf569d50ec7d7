"""Random kills.

A scheduler and three workers of two threads run one job after another, each with a checkpoint and
the audit. Whenever a sample has begun since the last kill, the soak waits for up to a second, and
sends SIGKILL or SIGTERM to a worker, to one of the processes below a worker or the coordinator, or
to the coordinator. It starts workers and coordinators again, and spares a job after 40 kills. The
seed fixes the sequence of victims, signals and pauses, though not what each victim is doing. Every
job must end with the bits of an unbroken run in one process, and at the end no simulator's process
may be left.
"""

import contextlib
import itertools
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import distmc
from benchmarks.common import checked, table

KILLS, KILLS_FOR_A_JOB, SEED = 300, 40, 1
VICTIMS = {"worker": 3, "simulator's process": 5, "coordinator": 2}
PATIENCE = 300
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# What a result says of the call that gave it, and not of the samples.
OF_THE_CALL = {"elapsed", "n_evaluated", "workers", "history", "warnings", "command"}
OF_THE_CALL |= {"n_audited", "audited"}


def work(seconds: float) -> None:
    """Say that a call has begun, and take some time, unless this is the unbroken run."""
    if path := os.environ.get("SOAK_CALLS"):
        with open(path, "a") as file:
            file.write(".")
        time.sleep(seconds)


def plain(rng: np.random.Generator) -> dict[str, float]:
    work(2.0 if rng.random() < 0.002 else 0.01)
    return {"wait": rng.exponential(), "late": float(rng.random() < 0.2)}


def in_bulk(rng: np.random.Generator, n: int) -> np.ndarray:
    work(0.05)
    return rng.standard_normal(n)


def ward(rng: np.random.Generator, beds: int) -> float:
    work(0.01)
    return rng.exponential() * 20 / beds


def program(**keywords: Any) -> Any:
    script = '[ -z "$SOAK_CALLS" ] || { printf . >> "$SOAK_CALLS"; sleep 0.1; }; echo 0.$1'
    return distmc.estimate(distmc.Command(["sh", "-c", script, "sh", "{seed}"]), **keywords)


JOBS: dict[str, Callable[..., Any]] = {
    "function": lambda **k: distmc.estimate(plain, abs_tol=0.05, **k),
    "vectorized": lambda **k: distmc.estimate(
        distmc.vectorized(in_bulk, batch=100), abs_tol=0.01, **k
    ),
    "program": lambda **k: program(abs_tol=0.05, **k),
    "sweep": lambda **k: distmc.sweep(
        ward, {"now": {"beds": 20}, "more": {"beds": 24}}, baseline="now", abs_tol=0.015, **k
    ),
    "quantile": lambda **k: distmc.quantile(
        distmc.Function(ward, parameters={"beds": 20}), 0.9, abs_tol=0.15, **k
    ),
}


def bits(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: bits(each) for key, each in value.items() if key not in OF_THE_CALL}
    return [bits(each) for each in value] if isinstance(value, list) else value


def coordinate(job: str, seed: str, address: str, folder: str) -> None:
    checkpoint, output = Path(folder, f"{seed}.sqlite"), Path(folder, f"{seed}.json")
    result = JOBS[job](seed=int(seed), client=address, checkpoint=checkpoint, retries=20)
    output.write_text(json.dumps(result.to_dict()))


class Soak:
    """It signals only processes that it has started, and their descendants."""

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.kills: Counter[str] = Counter()
        self._choice = random.Random(SEED)
        self._folder, self._calls = folder, folder / "calls"
        self._calls.touch()
        self._log = stack.enter_context((folder / "log").open("a"))
        self._started: list[psutil.Popen] = []
        self._descendants: set[psutil.Process] = set()
        stack.callback(self._end_all)
        info = folder / "scheduler.json"
        self._start("dask", "scheduler", "--port=0", "--scheduler-file", info, *LOOPBACK)
        self._wait(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
        self._address = json.loads(info.read_text())["address"]
        self._workers = [self._worker() for _ in range(3)]

    def survive(self, job: str, seed: int, kills: int) -> Any:
        """Run a job to its end, under fire until there have been `kills` in all."""
        command = "benchmarks.soak", job, seed, self._address, self._folder
        coordinator = self._start(*command)
        while coordinator.poll() is None:
            self._wait_for_a_call(coordinator)
            if self.kills.total() < kills and self._strike(coordinator):
                coordinator = self._start(*command)
        if coordinator.returncode:
            raise RuntimeError(f"the {job} job failed:\n{self._end_of_log()}")
        return json.loads((self._folder / f"{seed}.json").read_text())

    def left_over(self) -> int:
        """The processes that were seen below a worker or coordinator, and are still there."""

        def running(process: psutil.Process) -> bool:
            with contextlib.suppress(psutil.NoSuchProcess):
                return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
            return False

        with contextlib.suppress(TimeoutError):  # A killed coordinator's are kept for 20 s.
            self._wait(lambda: not any(map(running, self._descendants)), 45)
        return sum(map(running, self._descendants))

    def _strike(self, coordinator: psutil.Popen) -> bool:
        """Signal one process, and return whether it was the coordinator."""
        (kind,) = self._choice.choices(list(VICTIMS), list(VICTIMS.values()))
        number = self._choice.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM])
        pause, which = self._choice.random(), self._choice.random()
        time.sleep(pause)
        below = []
        for parent in *self._workers, coordinator:
            with contextlib.suppress(psutil.NoSuchProcess):
                below += parent.children(recursive=True)
        self._descendants.update(below)
        victims = {"worker": self._workers, "coordinator": [coordinator]}.get(kind, below)
        if not victims or coordinator.poll() is not None:
            return False
        victim = victims[int(which * len(victims))]
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.send_signal(number)
            self.kills[kind] += 1
        if kind == "worker":
            self._workers[self._workers.index(victim)] = self._worker()
        elif kind == "coordinator":
            coordinator.wait(PATIENCE)
        return kind == "coordinator"

    def _wait_for_a_call(self, coordinator: psutil.Popen) -> None:
        size = self._calls.stat().st_size
        self._wait(lambda: self._calls.stat().st_size > size or coordinator.poll() is not None)

    def _wait(self, condition: Callable[[], object], seconds: float = PATIENCE) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"nothing happened for {seconds} s:\n{self._end_of_log()}")
            time.sleep(0.05)

    def _worker(self) -> psutil.Popen:
        return self._start("dask", "worker", self._address, "--no-nanny", "--nthreads=2", *LOOPBACK)

    def _start(self, *arguments: object) -> psutil.Popen:
        variables = {"SOAK_CALLS": str(self._calls), "TMPDIR": str(self._folder)}
        variables["DASK_LOGGING__DISTRIBUTED"] = "error"
        process = psutil.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            cwd=Path(__file__).parents[1],
            env={**os.environ, **variables},
            stdout=self._log,
            stderr=subprocess.STDOUT,
        )
        self._started = [*(each for each in self._started if each.poll() is None), process]
        return process

    def _end_of_log(self) -> str:
        return (self._folder / "log").read_text(errors="replace")[-4000:]

    def _end_all(self) -> None:
        for process in self._started:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
            process.wait()


def run(kills: int = KILLS) -> str:
    jobs, wrong = 0, []
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        soak = Soak(Path(folder), stack)
        for jobs, job in enumerate(itertools.cycle(JOBS), 1):
            survived = soak.survive(job, jobs, min(kills, soak.kills.total() + KILLS_FOR_A_JOB))
            unbroken = json.loads(json.dumps(JOBS[job](seed=jobs, workers=0).to_dict()))
            if bits(survived) != bits(unbroken):
                wrong.append(job)
                print(f"{job}: {bits(survived)}\nunbroken: {bits(unbroken)}", file=sys.stderr)
            print(f"{job} ended after {soak.kills.total()} kills in all", file=sys.stderr)
            if soak.kills.total() >= kills:
                break
        left = soak.left_over()
    rows = [
        (
            "Kills",
            ", ".join(f"{soak.kills[kind]} of a {kind}" for kind in VICTIMS),
            checked(str(KILLS), soak.kills.total() >= KILLS),
        ),
        (
            f"Jobs ({', '.join(list(JOBS)[:jobs])}) with the bits of an unbroken run",
            f"{jobs - len(wrong)} of {jobs}",
            checked("all", not wrong),
        ),
        ("Processes left over", str(left), checked("none", not left)),
    ]
    return table(["Measure", "Figure", "Target"], rows)


if __name__ == "__main__":
    coordinate(*sys.argv[1:])
