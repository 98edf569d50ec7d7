"""How the first stage of `TwoStage` ties together its size n_σ, inflation C and kurtosis bound κ.

By Cantelli's inequality, C·s ≥ σ with probability 1 − α̃ if the kurtosis is at most

    κ = (n_σ − 3)/(n_σ − 1) + α̃·n_σ/(1 − α̃)·(1 − 1/C²)².
"""

from __future__ import annotations

import math
from typing import NamedTuple

from distmc.methods.search import least

DEFAULT_INFLATION = 1.5
DEFAULT_KURTOSIS = 50.0


class FirstStage(NamedTuple):
    kurtosis_max: float
    n_sigma: int
    inflation: float


def stage_level(alpha: float) -> float:
    """α̃ = 1 − √(1 − α), the chance of failure that each of the two stages is allowed."""
    return -math.expm1(math.log1p(-alpha) / 2)


def kurtosis_allowed(n_sigma: int, inflation: float, level: float) -> float:
    """κ."""
    shortfall = 1 - 1 / inflation / inflation
    return (n_sigma - 3) / (n_sigma - 1) + level * n_sigma / (1 - level) * shortfall**2


def size_needed(kurtosis: float, inflation: float, level: float) -> int:
    """The least n_σ that allows κ."""
    return least(lambda n: kurtosis_allowed(n, inflation, level) >= kurtosis, 2)


def inflation_needed(kurtosis: float, n_sigma: int, level: float) -> float:
    """The least C that allows κ; infinite if none does."""
    excess = kurtosis - (n_sigma - 3) / (n_sigma - 1)
    shortfall = math.sqrt(excess * (1 - level) / (level * n_sigma))
    return 1 / math.sqrt(1 - shortfall) if shortfall < 1 else math.inf


def complete(
    kurtosis: float | None, n_sigma: int | None, inflation: float | None, level: float
) -> FirstStage:
    """Derive what is missing, or raise ValueError if the three cannot hold together."""
    if n_sigma is None:
        kurtosis, inflation = kurtosis or DEFAULT_KURTOSIS, inflation or DEFAULT_INFLATION
        return FirstStage(kurtosis, size_needed(kurtosis, inflation, level), inflation)
    if kurtosis is None:
        inflation = inflation or DEFAULT_INFLATION
        return FirstStage(kurtosis_allowed(n_sigma, inflation, level), n_sigma, inflation)
    needed = inflation_needed(kurtosis, n_sigma, level)
    allowed = kurtosis_allowed(n_sigma, inflation or math.inf, level)
    if kurtosis > allowed or (inflation is None and needed == math.inf):
        given = f"and inflation={inflation:g} allow" if inflation else "allows with any inflation"
        enough = size_needed(kurtosis, inflation or DEFAULT_INFLATION, level)
        raise ValueError(
            f"kurtosis_max={kurtosis:g} is above the {allowed:.4g} that n_sigma={n_sigma} {given} "
            f"at this alpha and number of outputs; lower it, or raise n_sigma to {enough}"
        )
    return FirstStage(kurtosis, n_sigma, inflation or needed)
