"""The audit.

False doubts: each sound model runs on 1,000 seeds with `workers=0` and 400 samples. Cost: samples
that sleep for 1 s run on 32 slots, with the audit and without it. The extra run that is made
alone adds one sample's time. The others can add more if the run's last samples fill every slot,
as 960 do.
"""

import collections
import functools
import random
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

import distmc
from benchmarks.common import checked, table, timed

SEEDS = 1000
SAMPLES = 400


@functools.cache
def _table() -> np.ndarray:
    return np.linspace(0, 1, 100) ** 2


def _threaded_sum(rng: np.random.Generator) -> float:
    """The terms are added in an order of their own each time, as threads would add them."""
    return sum(np.random.default_rng().permutation(rng.normal(size=50)).tolist())


SOUND: dict[str, Callable[..., Any]] = {
    "A cached constant table": lambda rng: _table()[rng.integers(100)],
    "A fixed landscape from `default_rng(42)`": lambda rng: (
        np.random.default_rng(42).random(9) @ rng.random(9)
    ),
    "Rounding noise in a sum": _threaded_sum,
    "The global generators": lambda rng: random.random() + np.random.random(),
    "A coin": lambda rng: rng.random() < 0.5,
    "A rare event, 1 in 25": lambda rng: rng.random() < 0.04,
    "System entropy": lambda rng: np.random.default_rng().normal(),
    "A coin from system entropy": lambda rng: random.SystemRandom().random() < 0.5,
    "System entropy, with a cap": lambda rng: min(1 / 7, np.random.default_rng().normal()),
    "A count from the seed and from entropy": lambda rng: (
        rng.poisson(3) + np.random.default_rng().poisson(3)
    ),
}
_AUDITS = "To fix it"  # Every doubt of the audit has these words, and no doubt of a method does.


def _tally(name: str, seeds: int = SEEDS) -> list[object]:
    counts: collections.Counter[str] = collections.Counter()
    most = 0
    for seed in range(seeds):
        with warnings.catch_warnings(action="ignore"):
            result = distmc.estimate(SOUND[name], max_samples=SAMPLES, seed=seed, workers=0)
        counts["doubts"] += any(_AUDITS in doubt for doubt in result.doubts)
        counts["own"] += any("cannot be repeated" in warning for warning in result.warnings)
        most = max(most, result.n_audited)
    return [name, counts["doubts"], counts["own"], most]


def false_doubts() -> str:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        rows = list(pool.map(_tally, SOUND))
    checked("no false doubt", not any(row[1] for row in rows))
    return table(["Model", "Doubts", "“Cannot be repeated”", "Most extra runs"], rows)


def _sleeper(rng: np.random.Generator) -> float:
    time.sleep(1)
    return rng.normal()


def cost() -> str:
    distmc.estimate(lambda rng: rng.random(), abs_tol=0.5, workers=1)  # Imports Dask.
    rows = []
    for key, value in ("abs_tol", 0.115), ("max_samples", 944), ("max_samples", 960):
        run = functools.partial(distmc.estimate, _sleeper, seed=1, workers=32, **{key: value})
        without, _ = timed(functools.partial(run, audit=False))
        seconds, result = timed(run)
        times = f"{without:.1f} s", f"{seconds:.1f} s", f"{seconds / without - 1:.1%}"
        target = checked("≤ 5%", seconds <= 1.05 * without)
        rows.append([f"`{key}={value}`", result.n_samples, *times, target, result.n_audited])
    return table(["Run", "Samples", "Without", "With", "Added", "Target", "Extra runs"], rows)


def run() -> str:
    return f"{false_doubts()}\n\n{cost()}"
