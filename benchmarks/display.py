"""The cost of the progress bar and the histogram

A vectorized run of 3·10⁸ Gaussian samples, with the bar drawn on a pseudo-terminal and the
histogram counted, against the same run with neither. The two alternate, each in a fresh process, so
the bar pays for its own imports. With `workers=0` it shares an interpreter with the simulator. Each
time is the best of four calls of `estimate`.
"""

import os
import subprocess
import sys
import termios
from contextlib import suppress

from benchmarks.common import checked, table

ROUNDS = 4

_RUN = """
import sys, time
from distmc import estimate, vectorized

shown, workers = sys.argv[1] == "True", int(sys.argv[2])

def switch():
    if not shown:  # The histogram has no switch, and any process may count some of it.
        import distmc.samples.spread
        distmc.samples.spread.HISTOGRAM_SAMPLES = 0

@vectorized
def gaussian(rng, n):
    switch()
    return rng.normal(size=n)

switch()
start = time.perf_counter()
result = estimate(gaussian, max_samples=3 * 10**8, seed=1, workers=workers, progress=shown)
print(time.perf_counter() - start)
assert result.n_samples == 3 * 10**8 and any(result.histogram.counts) == shown
"""


def seconds(shown: bool, workers: int) -> float:
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen(
        [sys.executable, "-c", _RUN, str(shown), str(workers)],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm-256color"},
    ) as process:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # Linux reports the end of a terminal's output as an error.
            while data := os.read(screen, 65536):
                drawn += data
        os.close(screen)
        printed, _ = process.communicate()
    if process.returncode or (b"samples" in drawn) != shown:
        raise RuntimeError(f"the run went wrong:\n{drawn.decode(errors='replace')}")
    return float(printed)


def run() -> str:
    rows, slowdowns = [], []
    for workers in (0, 2):
        rounds = [(seconds(False, workers), seconds(True, workers)) for _ in range(ROUNDS)]
        neither, both = map(min, zip(*rounds, strict=True))
        slowdowns.append(both / neither - 1)
        rows.append([workers, f"{neither:.2f} s", f"{both:.2f} s", f"{slowdowns[-1]:+.1%}"])
    checked("at most 5% slower", max(slowdowns) <= 0.05)
    return table(["Workers", "Neither", "Bar and histogram", "Slowdown"], rows)
