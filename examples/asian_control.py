"""An arithmetic Asian call option, with the geometric one as a control. It is about 6.156.

    python examples/asian_control.py

The two payoffs move together, and the geometric one's mean has a formula.
"""

from statistics import NormalDist

import numpy as np

import distmc

SPOT = 100.0
STRIKE = 100.0
RATE = 0.05
VOLATILITY = 0.2
YEARS = 1.0
DATES = 12

STEP = YEARS / DATES
DRIFT = (RATE - VOLATILITY**2 / 2) * STEP
DISCOUNT = np.exp(-RATE * YEARS)


@distmc.vectorized
def payoffs(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    """Both discounted payoffs, on the same n paths."""
    logs = rng.normal(DRIFT, VOLATILITY * np.sqrt(STEP), (n, DATES)).cumsum(axis=1)
    averages = {"arithmetic": np.exp(logs).mean(axis=1), "geometric": np.exp(logs.mean(axis=1))}
    return {name: DISCOUNT * np.maximum(SPOT * a - STRIKE, 0) for name, a in averages.items()}


def geometric_price() -> float:
    """Exact, since the logarithm of the geometric average is Gaussian."""
    mean = np.log(SPOT) + DRIFT * (DATES + 1) / 2
    std = VOLATILITY * np.sqrt(STEP * (DATES + 1) * (2 * DATES + 1) / (6 * DATES))
    d, cdf = (mean - np.log(STRIKE)) / std, NormalDist().cdf
    return float(DISCOUNT * (np.exp(mean + std**2 / 2) * cdf(d + std) - STRIKE * cdf(d)))


if __name__ == "__main__":
    print(distmc.estimate(payoffs, abs_tol=0.005, controls={"geometric": geometric_price()}))
