"""Speed and size.

Each ratio compares two timings from the same run, and the audit is on unless a row says otherwise.
Runs with `workers=0` take turns with their baseline, and each time is the least of several. The
bare loop builds each sample's generator and calls the simulator; distmc also seeds the two global
generators, which takes nearly as long as that. Runs on two workers are timed in fresh processes,
after imports but with the cluster's start, and memory is the peak of the largest process. Uniform
samples cost so little that the exact sums and the cluster's start are most of the time. Unused
runs are counted by the simulator itself, so they include those of tasks that were cancelled.
Start-up times are the least of seven.
"""

import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import distmc
from benchmarks.common import checked, measured, table, timed
from distmc.samples import stream
from distmc.samples.sums import Moments

Row = tuple[str, str, str]

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "c5961ef"

SMALL_RUN = """
    import sys, timeit
    sys.path.insert(0, sys.argv[1])
    import distmc

    assert distmc.__file__.startswith(sys.argv[1])
    simulator = distmc.vectorized(lambda rng, n: rng.random(n))
    options = {"abs_tol": 0.03, "seed": 1, "workers": 0} | dict.fromkeys(sys.argv[2:], False)
    run = lambda: distmc.estimate(simulator, **options)
    print(run().n_samples, min(timeit.repeat(run, number=1, repeat=9)))
"""
VECTORIZED = """
    import sys, time
    import distributed
    from distmc import estimate, vectorized

    simulator = vectorized(lambda rng, n: rng.standard_normal(n))
    start = time.perf_counter()
    result = estimate(simulator, max_samples=int(sys.argv[1]), seed=1, workers=2)
    print(result.n_samples / (time.perf_counter() - start))
"""
QMCPY = """
    import time
    import qmcpy as qp

    integrand = qp.CustomFun(qp.Gaussian(qp.IIDStdUniform(1, seed=1)), lambda x: x[..., 0])
    start = time.perf_counter()
    _, data = qp.CubMCCLT(integrand, abs_tol=3.09e-4).integrate()
    print(float(data.n_total) / (time.perf_counter() - start))
"""
QMCPY_UNIFORM = QMCPY.replace("qp.Gaussian", "qp.Uniform").replace("3.09e-4", "8.92e-5")
VECTORIZED_UNIFORM = VECTORIZED.replace("standard_normal", "random")


def least_times(rounds: int, *calls: Callable[[], object]) -> list[float]:
    times = [[timed(call)[0] for call in calls] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def against_a_bare_loop(n: int = 100_000) -> Iterator[Row]:
    def simulator(rng: np.random.Generator) -> float:
        return rng.random()

    def bare() -> float:
        seeds = (np.random.SeedSequence(1, spawn_key=(index,)) for index in range(n))
        return sum(simulator(np.random.default_rng(seed)) for seed in seeds) / n

    ours, theirs = least_times(
        3, lambda: distmc.estimate(simulator, max_samples=n, seed=1, workers=0), bare
    )
    yield (
        f"{n:,} samples of a trivial simulator, `workers=0`, against a bare loop",
        f"{ours / theirs:.2f} times as long ({1e6 * ours / n:.0f} µs a sample)",
        checked("≤ 3", ours <= 3 * theirs),
    )


def many_outputs(outputs: int = 3000, n: int = 1000) -> Iterator[Row]:
    def stored_bytes(outputs: int, pause: float = 0.0) -> int:
        def simulator(rng: np.random.Generator) -> np.ndarray:
            if pause:
                time.sleep(pause)
            return rng.random(outputs)

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "run.sqlite")
            workers = 32 if pause else 0
            distmc.estimate(simulator, max_samples=n, seed=1, workers=workers, checkpoint=path)
            return path.stat().st_size

    many, one = least_times(5, lambda: stored_bytes(outputs), lambda: stored_bytes(1))
    yield (
        f"{n:,} samples of {outputs:,} outputs with a checkpoint, `workers=0`, against one output",
        f"{many / one:.1f} times as long ({many:.2f} s)",
        checked("≤ 6", many <= 6 * one),
    )
    for what, pause in (("That checkpoint", 0.0), ("The same with samples of 0.5 s", 0.5)):
        size = stored_bytes(outputs, pause)
        yield (
            f"{what}, against the raw values",
            f"{size / (8 * n * outputs):.2f} times the size ({size / 1e6:.0f} MB)",
            checked("≤ 1.5", size <= 1.5 * 8 * n * outputs),
        )


def a_time_limit(outputs: int = 10_000, seconds: int = 10) -> Iterator[Row]:
    def simulator(rng: np.random.Generator) -> np.ndarray:
        time.sleep(0.01)
        return rng.random(outputs)

    with tempfile.TemporaryDirectory() as folder:
        options = {"max_time": seconds, "workers": 2, "checkpoint": Path(folder, "run.sqlite")}
        elapsed, result = timed(lambda: distmc.estimate(simulator, seed=1, **options))
    yield (
        f"`max_time={seconds}` with {outputs:,} outputs, samples of 10 ms and a checkpoint",
        f"{elapsed:.1f} s, {result.n_samples:,} samples",
        "",
    )


def against_the_first_release() -> Iterator[Row]:
    def small_run(root: Path, *switched_off: str) -> tuple[int, float]:
        samples, seconds = measured(SMALL_RUN, root, *switched_off)[0].split()
        return int(samples), float(seconds)

    command = ["git", "-C", str(ROOT), "archive", FIRST_RELEASE, "src"]
    if (archive := subprocess.run(command, capture_output=True)).returncode:
        yield "A small run, against the first release", "not measured: it needs git's history", ""
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        _, released = small_run(Path(folder, "src"))
    samples, seconds = small_run(ROOT)
    yield (
        f"A run of {samples:,} vectorized samples, `workers=0`, against the first release",
        f"{seconds / released:.2f} of its time ({1000 * seconds:.0f} ms)",
        checked("≤ 0.25", seconds <= released / 4),
    )
    _, seconds = small_run(ROOT, "audit")
    yield (
        "The same with `audit=False`, as the first release has no audit",
        f"{seconds / released:.2f} of its time ({1000 * seconds:.0f} ms)",
        "",
    )


def unused_runs() -> Iterator[Row]:
    shares = []
    for seed in range(3):
        with tempfile.NamedTemporaryFile() as log:
            path = log.name

            def simulator(rng: np.random.Generator, path: str = path) -> float:
                time.sleep(0.005)
                with open(path, "a") as file:
                    file.write(".")
                return rng.standard_normal()

            result = distmc.estimate(simulator, abs_tol=0.05, seed=seed, workers=2)
            shares.append(Path(path).stat().st_size / result.n_samples - 1)
    yield (
        f"Runs made but not used, of about {result.n_samples:,} samples of 5 ms (3 seeds)",
        f"median {statistics.median(shares):.2%}, at most {max(shares):.2%}",
        checked("≤ 3%", max(shares) <= 0.03),
    )


def exact_sums() -> Iterator[Row]:
    rng, size = np.random.default_rng(1), stream.LARGEST_CELL
    values = rng.standard_normal(size)
    drawing, summing = (
        min(timeit.repeat(call, number=100, repeat=7)) / 100 / size * 1e9
        for call in (lambda: rng.standard_normal(size), lambda: Moments.fast(values))
    )
    yield (
        "Exact sums of a full cell, against `rng.standard_normal`",
        f"{summing / drawing:.2f} of its time ({summing:.1f} ns a sample)",
        checked("≤ 1", summing <= drawing),
    )


def against_qmcpy() -> Iterator[Row]:
    peaks = []
    for name, ours, theirs in (
        ("Gaussian", VECTORIZED, QMCPY),
        ("uniform", VECTORIZED_UNIFORM, QMCPY_UNIFORM),
    ):
        (rate, peak), (their_rate, their_peak) = measured(ours, 10**8), measured(theirs)
        ratio = float(rate) / float(their_rate)
        peaks.append(peak)
        yield (
            f"10⁸ vectorized {name} samples, against QMCPy's `CubMCCLT`",
            f"{ratio:.1f} times its speed ({1e8 / float(rate):.2f} s); "
            f"{peak:.0f} MB against {their_peak:,.0f} MB",
            checked("≥ 3, under 300 MB", ratio >= 3 and peak < 300),
        )
    _, longer = measured(VECTORIZED, 10**9)
    yield (
        "Memory at 10⁹ samples, against 10⁸",
        f"{longer / peaks[0]:.2f} ({longer:.0f} MB)",
        checked("the same, to 10%", longer <= 1.1 * peaks[0]),
    )


def start_up() -> Iterator[Row]:
    def seconds(*command: object) -> float:
        arguments = list(map(str, command))
        runs = (
            timed(lambda: subprocess.run(arguments, check=True, capture_output=True))
            for _ in range(7)
        )
        return min(elapsed for elapsed, _ in runs)

    program = Path(sys.executable).with_name("distmc")
    baseline = seconds(sys.executable, "-c", "import distributed")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text("def simulate(rng):\n    return rng.random()\n")
        trivial = seconds(program, "run", f"{folder}/model.py:simulate", "--abs-tol", 0.1)
    for what, elapsed, target in (
        ("A trivial `distmc run`", trivial, 3),
        ("`distmc --help`", seconds(program, "--help"), 0.5),
    ):
        yield (
            f'{what}, against `python -c "import distributed"`',
            f"{elapsed / baseline:.2f} times as long ({elapsed:.2f} s)",
            checked(f"≤ {target}", elapsed <= target * baseline),
        )


def run() -> str:
    parts = [against_a_bare_loop(), many_outputs(), a_time_limit(), against_the_first_release()]
    parts += [unused_runs(), exact_sums(), against_qmcpy(), start_up()]
    return table(["Measure", "Figure", "Target"], [row for part in parts for row in part])
