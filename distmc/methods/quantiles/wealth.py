"""The hedged lower limit: every real number m bets that the quantile lies above it.

Before each block of samples, m names a probability p′ ≥ p, from the earlier blocks alone. If K of
the block's b samples exceed m, its wealth is multiplied by

    c + (1 − c)·(p′/p)^K·((1 − p′)/(1 − p))^(b − K).

At the true quantile a sample exceeds m with a probability of at most p, so the factor has a mean
of at most 1. By Ville's inequality that one wealth ever reaches 1/level with a probability of at
most `level`. A number whose wealth has done so is *rejected*, and the limit is the least that is
not. No grid is needed: numbers with no sample between them have had the same history.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distmc.methods.quantiles.ranks import SAFETY
from distmc.samples.outputs import Floats

CASH = 0.002
"""c, the share of its wealth that a number keeps out of each block's bet."""
_ROUNDING = 1e-6


class Wealth(NamedTuple):
    """The numbers from `edges[i]` up to the next edge have the log wealth `logs[i]`.

    That is measured from 1/level, and is infinite once they are rejected. Numbers below the first
    edge are all rejected. Those from `top` on have stopped betting, and never will be.
    """

    edges: Floats
    logs: Floats
    top: float = math.inf

    @classmethod
    def at_first(cls, level: float) -> Wealth:
        return cls(np.array([-math.inf]), np.array([math.log(SAFETY * level)]))

    @property
    def limit(self) -> float:
        return float(self.edges[0])

    def after(self, block: Floats, p: float, named: Floats) -> Wealth:
        """Settle the bets on a sorted block. `named` has the p′ of each of today's edges."""
        inside = block[block.searchsorted(self.limit, "right") : block.searchsorted(self.top)]
        edges = np.union1d(self.edges, inside)
        before = self.edges.searchsorted(edges, "right") - 1
        above = len(block) - block.searchsorted(edges, "right")
        win, loss = np.log(named / p)[before], np.log((1 - named) / (1 - p))[before]
        staked = math.log1p(-CASH) + above * win + (len(block) - above) * loss
        logs = self.logs[before] + np.logaddexp(math.log(CASH), staked)
        logs[logs >= _ROUNDING] = math.inf
        standing = np.flatnonzero(logs < math.inf)
        if not len(standing):
            last = max(self.top, self.limit) if self.top < math.inf else float(edges[-1])
            return Wealth(np.array([last]), np.array([-math.inf]), last)
        return Wealth(edges[standing[0] :], logs[standing[0] :], self.top)

    def within(self, low: float, top: float) -> Wealth:
        """Drop the numbers below `low`, which another bound rejects, and stop those from `top`."""
        if low >= self.top:
            low = max(low, self.limit)
            return Wealth(np.array([low]), np.array([-math.inf]), low)
        low, top = max(low, self.limit), min(top, self.top)
        first = int(self.edges.searchsorted(low, "right")) - 1
        kept = slice(first, max(first + 1, int(self.edges.searchsorted(top))))
        edges = self.edges[kept].copy()
        edges[0] = low
        return Wealth(edges, self.logs[kept], top)
