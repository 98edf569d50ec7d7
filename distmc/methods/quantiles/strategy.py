"""How large the bets are. A poor choice here costs samples, and never the guarantee."""

from __future__ import annotations

import math

import numpy as np

from distmc.samples.outputs import Floats

_WINDOW = 4.0  # In standard errors of the sample quantile's rank, on each side.
_INTO_TAIL = 0.8  # The furthest samples say little of the density at the quantile.
_WIDEST = (
    0.4  # As a share of the tail. Bold bets on few samples lose wealth that is slow to regain.
)
_SLACK = 1.3  # The planned size over that of a rule that knows the density.
_LEAST_LEFT = 0.02
_SMALLEST_BET, _LARGEST_BET = 0.45, 2.0


def gap(ordered: Floats, q: float, width: float) -> float:
    """About the greatest d for which the quantiles at q − d and q + d are within `width`."""
    n, tail = len(ordered), min(q, 1 - q)
    error = math.sqrt(n * q * (1 - q))
    middle = min(n - 1, max(0, math.ceil(n * q) - 1))
    reach = max(3, min(math.ceil(_WINDOW * error), int(_INTO_TAIL * n * tail)))
    first, last = max(0, middle - reach), min(n - 1, middle + reach)
    near, centre = ordered[first : last + 1], float(ordered[middle])
    if 2 * np.count_nonzero(near[1:] != near[:-1]) >= len(near):
        # Averaging the two sides' densities, and not their lengths, suits a heavy tail too.
        sides = [(abs(k - middle), abs(float(ordered[k]) / 2 - centre / 2)) for k in (first, last)]
        counts = [count * width / 4 / half for count, half in sides if count > 1 and half]
        found = sum(counts) / len(counts) if counts else math.inf
    else:
        # Ties have no density. What counts is how far q is from the ends of the values in reach.
        below = n * q - ordered.searchsorted(centre - width / 2)
        above = ordered.searchsorted(centre + width / 2, "right") - n * q
        found = max(float(min(below, above)), error / 2)
    return min(_WIDEST * tail, found / n)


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
