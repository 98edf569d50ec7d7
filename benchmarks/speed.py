"""Speed on two workers.

Each ratio compares two timings from the same run. The 5 ms samples keep a core busy, and the
baseline maps the same samples over two worker processes in batches of 50; each time is the better
of two. The baseline's workers are warm, whereas distmc pays for starting its simulator processes,
and for seeding the global generators before each sample. That leaves the shorter run on the same
cluster no margin: it misses its target on a busy host. Unused runs are counted by the simulator
itself, so they include those of tasks that were cancelled. The vectorized runs are timed in fresh
processes, after imports but with the cluster's start, and memory is the peak of the largest
process. Start-up times are the least of seven. Uniform samples cost so little that the exact sums
and the cluster's start are most of the time.
"""

import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import distmc
from benchmarks.common import measured, process_cluster, table, timed, verdict
from distmc.samples import stream
from distmc.samples.sums import Moments

Row = tuple[str, str, str]

VECTORIZED = """
    import sys, time
    import distmc, distributed

    simulator = distmc.vectorized(lambda rng, n: rng.standard_normal(n))
    start = time.perf_counter()
    result = distmc.estimate(simulator, max_samples=int(sys.argv[1]), seed=1, workers=2)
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


def busy(rng: np.random.Generator) -> float:
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return rng.standard_normal()


def batch(start: int, stop: int) -> float:
    return sum(busy(stream.generator(1, index)) for index in range(start, stop))


def against_client_map(abs_tol: float) -> Iterator[Row]:
    def estimate(**where: Any) -> distmc.Result:
        return distmc.estimate(busy, abs_tol=abs_tol, seed=1, **where)

    def one_round() -> tuple[float, float, float, int]:
        with process_cluster(2, 1) as client:
            client.gather(client.map(batch, [0, 1], [1, 2]))
            shared, result = timed(lambda: estimate(client=client))
            starts = range(0, result.n_samples, 50)
            stops = [*starts[1:], result.n_samples]
            by_hand, _ = timed(lambda: client.gather(client.map(batch, starts, stops)))
        return shared, by_hand, timed(lambda: estimate(workers=2))[0], result.n_samples

    shared, by_hand, embedded, samples = map(min, one_round(), one_round())
    for where, seconds in (("the same cluster", shared), ("the embedded cluster", embedded)):
        yield (
            f"{samples:,} samples of 5 ms on {where}, against `client.map`",
            f"{by_hand / seconds:.3f} of its speed ({seconds:.1f} s)",
            verdict("≥ 0.95", by_hand / seconds >= 0.95),
        )


def unused_runs() -> Iterator[Row]:
    shares = []
    for seed in range(5):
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
        "Runs made but not used, at about 4,700 samples of 5 ms (5 seeds)",
        f"median {statistics.median(shares):.2%}, at most {max(shares):.2%}",
        verdict("≤ 3%", max(shares) <= 0.03),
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
        verdict("≤ 1", summing <= drawing),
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
            verdict("≥ 3, under 300 MB", ratio >= 3 and peak < 300),
        )
    _, longer = measured(VECTORIZED, 10**9)
    yield (
        "Memory at 10⁹ samples, against 10⁸",
        f"{longer / peaks[0]:.2f} ({longer:.0f} MB)",
        verdict("the same, to 10%", longer <= 1.1 * peaks[0]),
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
            verdict(f"≤ {target}", elapsed <= target * baseline),
        )


def run() -> str:
    parts = [against_client_map(abs_tol) for abs_tol in (0.05, 0.03)]
    parts += [unused_runs(), exact_sums(), against_qmcpy(), start_up()]
    return table(["Measure", "Figure", "Target"], [row for part in parts for row in part])
