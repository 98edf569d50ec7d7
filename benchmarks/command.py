"""Running a program for each sample

A C program that computes for 10 ms and prints a number is run with the same seeds by `xargs -P2`
and by `Command` on 2 workers. The times are of the whole call, with the start of the cluster and
of the simulator processes, and with the audit. What `xargs` does not pay for is chiefly each
sample's own folder and starting the program from Python.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import distmc
from benchmarks.common import checked, table, timed
from distmc.samples import stream
from distmc.simulators.functions import DEFAULT_SEED_RANGE

SAMPLES = 10_000
SEED = 1
SOURCE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

int main(int argc, char **argv) {
    srand48(atol(argv[1]));
    double value = drand48();
    volatile double work = 0;
    while (clock() < CLOCKS_PER_SEC / 100)
        for (int i = 0; i < 5000; i++) work += drand48();
    printf("%.17g\n", value);
}
"""


def run() -> str:
    seeds = "\n".join(str(stream.integer_seed(SEED, i, DEFAULT_SEED_RANGE)) for i in range(SAMPLES))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", distmc.DistmcWarning)
        program = Path(folder, "solver")
        subprocess.run(["cc", "-O1", "-xc", "-", "-o", program], input=SOURCE.encode(), check=True)

        def with_xargs() -> float:
            printed = subprocess.check_output(
                ["xargs", "-P2", "-n1", program], input=seeds.encode()
            )
            return max(map(float, printed.split()))

        def with_distmc() -> float:
            command = distmc.Command([program, "{seed}"])
            result = distmc.estimate(
                command, max_samples=SAMPLES, seed=SEED, workers=2, progress=False
            )
            return result.extremes.max

        theirs, their_greatest = timed(with_xargs)
        ours, our_greatest = timed(with_distmc)
    assert their_greatest == our_greatest, "the two did not run the same commands"
    checked("at least 0.9 of the speed of xargs", theirs >= 0.9 * ours)

    rows = [
        (name, f"{seconds:.1f}", f"{SAMPLES / seconds:.0f}", f"{theirs / seconds:.2f}")
        for name, seconds in (("`xargs -P2`", theirs), ("`Command`", ours))
    ]
    return table([f"{SAMPLES:,} runs", "Seconds", "Runs a second", "Relative speed"], rows)
