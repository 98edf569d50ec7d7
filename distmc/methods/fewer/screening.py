"""Whether a parameter's draws follow its distribution function, on which its factors' means rest.

They need not. scipy wraps the draws of an angle around the circle, and a user's class may clip or
round its own.
"""

from __future__ import annotations

import math

import numpy as np

from distmc.methods.fewer.variables import FAMILIES, Continuous, Curve, Factors
from distmc.samples.outputs import Floats

_ERRORS = 6.0
_TIES = 4  # So many equal draws of a continuous quantity are no accident.


def follows(draws: Floats, factors: Factors, cdf: Curve) -> bool:
    """False if the draws refute the factors' means of zero. Their variances are 1."""
    ranked = isinstance(factors, Continuous)
    if ranked:
        if np.unique(draws, return_counts=True)[1].max() >= _TIES:
            return False
        draws = np.asarray(cdf(draws), float)
        if not ((draws > 0) & (draws < 1)).all():
            return False
    for family in {factors.family(wanted) for wanted in FAMILIES}:
        values = factors.at(draws, family, ranked)
        means = (values(degree).mean() for degree in range(1, 1 + factors.degrees(family)))
        if not all(abs(mean) * math.sqrt(len(draws)) <= _ERRORS for mean in means):
            return False
    return True
