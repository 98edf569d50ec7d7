"""Small models with known means, for controls and levels."""

import math
import warnings

import numpy as np
from scipy import stats

import distmc

BAR = {"load": stats.norm(10, 1), "area": stats.uniform(1, 1)}
BAR_MEAN = 10 * math.log(2)
GROWTH_MEAN = math.e - 1


def bar(rng, load, area):
    return load / area


def growth(rng):
    x = rng.random()
    return {"y": math.exp(x), "x": x}


@distmc.vectorized(batch=500)
def growths(rng, n):
    x = rng.random(n)
    return {"y": np.exp(x), "x": x}


def compounded(steps):
    """A level, plain or for `vectorized`, that tends to exp(U) as `steps` grows."""
    return lambda rng, n=None: (1 + rng.random(n) / steps) ** steps


def compounded_mean(steps):
    return steps / (steps + 1) * ((1 + 1 / steps) ** (steps + 1) - 1)


def run(simulator, **keywords):
    with warnings.catch_warnings(action="ignore", category=distmc.DistmcWarning):
        return distmc.estimate(simulator, **{"seed": 7, "workers": 0, "audit": False} | keywords)


def covers(result, mean, output=0):
    low, high = (result.layout.row(end)[output] for end in result.interval)
    return result.guaranteed and low <= mean <= high
