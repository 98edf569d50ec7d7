"""How large the bets are. A poor choice here costs samples, and never the guarantee."""

from __future__ import annotations

import math

import numpy as np

from distmc.samples.outputs import Floats

_WINDOW = 2.5  # In standard errors of the sample quantile's rank, on each side.
_SLACK = 1.3  # The planned size over that of a rule that knows the density.
_LEAST_LEFT = 0.1
_LARGEST_BET = 2.5
_SMALLEST_BET = 0.25


def gap(ordered: Floats, q: float, width: float) -> float:
    """About the greatest d for which the quantiles at q − d and q + d are within `width`."""
    n = len(ordered)
    error = math.sqrt(n * q * (1 - q))
    middle = min(n - 1, max(0, math.ceil(n * q) - 1))
    reach = max(3, math.ceil(_WINDOW * error))
    first, last = max(0, middle - reach), min(n - 1, middle + reach)
    near = ordered[first : last + 1]
    spread = float(near[-1]) / 2 - float(near[0]) / 2
    widest = min(q, 1 - q)
    if 2 * np.count_nonzero(near[1:] != near[:-1]) >= len(near):
        return min(widest, (last - first) / n * width / 4 / spread) if spread else widest
    # Ties have no density. What counts is how far q is from the ends of the values in reach.
    centre = float(ordered[middle])
    below = n * q - ordered.searchsorted(centre - width / 2)
    above = ordered.searchsorted(centre + width / 2, "right") - n * q
    return min(widest, max(float(min(below, above)), error / 2) / n)


def planned_size(q: float, gap: float, z: float) -> float:
    """The samples after which a limit should lie within `gap` of q, in probability."""
    return _SLACK * z * z * q * (1 - q) / max(gap, 1e-12) ** 2


def named(logs: Floats, p: float, n: int, planned: float, z: float) -> Floats:
    """The probability that each number names for the next block, given its log wealth.

    It is the bet that is likeliest to reach the goal by the planned size: see S. Browne, "Reaching
    goals by a deadline" (1999). It is kept within limits, since that size is a guess.
    """
    from scipy.special import ndtri

    size = max(planned, n)
    left = max(planned - n, _LEAST_LEFT * size)
    share = np.exp(np.clip(logs, -30, -0.01))
    leverage = np.exp(-(ndtri(share) ** 2) / 2) / math.sqrt(2 * math.pi) / share
    usual = z / math.sqrt(size)
    bet = np.clip(leverage / math.sqrt(left), _SMALLEST_BET * usual, _LARGEST_BET * usual)
    # In the log odds, so that p′ stays below 1.
    tilt = np.minimum(bet / math.sqrt(p * (1 - p)), 4.0)
    chosen: Floats = p / (p + (1 - p) * np.exp(-tilt))
    return np.clip(chosen, p, max(p, 1 - 1e-15))
