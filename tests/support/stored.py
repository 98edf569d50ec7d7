"""The runs behind the checkpoints in fixtures/.

To write those of a format, with a release that writes it installed: python stored.py FOLDER FORMAT
"""

import collections
import math
import sys
import warnings
from pathlib import Path

import numpy as np

import distmc

Pair = collections.namedtuple("Pair", "wait cost")


def failing(rng):
    value = rng.random()
    return {"x": value if value < 0.99 else math.nan, "y": np.float64(1e-300) * rng.normal()}


def pair(rng):
    return Pair(rng.random(), rng.normal())


def nested(rng):
    import datetime

    import pandas

    stock = pandas.Series(rng.random(2), pandas.date_range("2024-01-01", periods=2, name="day"))
    return {"ward": {"wait": datetime.timedelta(seconds=rng.random())}, "stock": stock}


CELLS = distmc.vectorized(lambda rng, n: rng.exponential(size=(n, 2)), batch=1000)

_SKIPPING = {"max_samples": 600, "on_failure": "skip"}
RUNS = {
    "version-1": (failing, _SKIPPING),
    "version-1-pair": (pair, {"abs_tol": 0.3}),
    "version-1-cells": (CELLS, {"abs_tol": 0.05}),
    "version-2": (failing, _SKIPPING),
    "version-2-nested": (nested, {"max_samples": 40}),
    "version-2-cells": (CELLS, {"max_samples": 5000}),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, (simulator, keywords) in RUNS.items():
        path = Path(sys.argv[1], f"{name}.sqlite")
        if name.startswith(f"version-{sys.argv[2]}") and not path.exists():
            distmc.estimate(simulator, seed=7, workers=0, checkpoint=path, **keywords)
