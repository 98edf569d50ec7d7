"""A model with a mistake that the audit finds: its cache keeps the first call's random numbers.

    distmc run examples/cached_mistake.py:loss --abs-tol 0.2
    distmc run examples/cached_mistake.py:loss --abs-tol 0.2 --setup portfolio

In the first run each process draws a portfolio of its own, so there is no one mean. In the second,
all of them draw the same portfolio before any sample.
"""

import functools

import numpy as np


@functools.cache
def portfolio() -> np.ndarray:
    return np.random.lognormal(0, 1, 10)


def loss(rng: np.random.Generator) -> float:
    return float(portfolio() @ rng.random(10))
