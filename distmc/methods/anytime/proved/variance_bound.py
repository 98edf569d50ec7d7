"""An upper bound on σ² that holds at every sample size at once, given kurtosis ≤ κ (Lemma 2).

With probability 1 − level, σ² ≤ F(n)·SSₙ/n for all n, where SSₙ is the sum of squared deviations
from the sample mean.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from distmc.methods.anytime.blocks import Floats
from distmc.methods.search import least

RATES = 2.4 * 0.5 ** np.arange(40.0)  # hⱼ
WEIGHTS = 0.55 * 0.45 ** np.arange(40.0)  # wⱼ, which sum to less than 1.


def moment_ratio(kurtosis: float) -> float:
    """K, for which E(Y − c)⁴ ≤ K·(E(Y − c)²)² whatever the constant c."""
    return kurtosis + 2


def decay(h: Floats, ratio: float) -> Floats:
    """g(h), for which E exp(−hX/K) ≤ exp(−g(h)) if X ≥ 0, EX = 1 and EX² ≤ K = `ratio`."""
    return -np.log1p(np.expm1(-h) / ratio)


class VarianceBound:
    """The factor F(n) for one kurtosis bound and level."""

    def __init__(self, kurtosis: float, level: float) -> None:
        self._ratio = moment_ratio(kurtosis)
        self._gains = decay(RATES, self._ratio)
        self._priors = np.log(WEIGHTS) + math.log(level)
        self.factor = lru_cache(maxsize=1024)(self._factor)
        """F(n), which falls from infinity towards 1."""
        self.first_finite = least(lambda n: self.factor(n) < math.inf)
        """The least n at which anything is proved."""

    def _factor(self, n: int) -> float:
        return float(self.factors(np.array([float(n)]))[0]) if n > 1 else math.inf

    def factors(self, n: Floats) -> Floats:
        """F(n) = n/(Ky), for a y at or below the root of f(y) = ln Σ exp(aⱼ − hⱼy)."""
        exponents = self._priors + self._gains * (n - 1 - np.log(n))[:, None]  # aⱼ
        # Here one term is 1, so f ≥ 0. As f is convex and falls, no Newton step passes its root.
        y = (exponents / RATES).max(axis=1)
        for _ in range(3):
            terms = np.exp(exponents - RATES * y[:, None])
            total = terms.sum(axis=1)
            y += np.log(total) * total / (terms * RATES).sum(axis=1)
        factors: Floats = np.divide(n / self._ratio, y, out=np.full_like(y, math.inf), where=y > 0)
        return factors
