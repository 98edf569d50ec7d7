"""The hedged bound: the limits that a ledger's bets have earned."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats
from distmc.methods.anytime.proved import scan
from distmc.methods.anytime.proved.ledger import Grid, Ledger
from distmc.methods.anytime.proved.wealth import Wealth


class _Window(NamedTuple):
    """Some consecutive grid points, and their wealth after the first `settled` hedged bets."""

    numbers: Floats
    wealth: Wealth
    settled: int


class HedgedBound:
    """Each side of each output has the chance `level` of a wrong limit.

    The grid has no end, so wealth is worked out only for a window of it, and only when it is asked
    for. A candidate's wealth does not depend on the window, so neither do the limits.
    """

    def __init__(self, ledger: Ledger, level: float) -> None:
        self._ledger = ledger
        self._threshold = -math.log(level)
        self._window: _Window | None = None

    def limits(self, start: Floats, end: Floats, norm: Floats, open_block: Block | None) -> Floats:
        """Limits from `start` to `end`, given that `start` ≤ μ and E(Y − μ)⁴ ≤ `norm`⁴."""
        if (grid := self._ledger.grid) is None:
            wealth_of = self._ledger.flat_wealth(np.where(norm > 0, norm, 1.0), open_block)
            return scan.flat_limits(lambda m: wealth_of(m).log(norm) >= self._threshold, start, end)
        if (window := self._covering(grid, *scan.span(start, end, grid.spacing))) is None:
            return start
        wealth = self._ledger.open_wealth(window.wealth, open_block)
        rejected = wealth.log(norm) >= self._threshold
        return scan.grid_limits(window.numbers, rejected, start, end, grid.spacing)

    def _covering(self, grid: Grid, first: Floats, last: Floats) -> _Window | None:
        """A window that covers each span that is not empty, or None if all are."""
        if not (width := int(np.fmax(last - first + 1, 0).max())):
            return None
        window = self._window
        if (
            window is None
            or ((first < window.numbers[..., :1]) | (last > window.numbers[..., -1:])).any()
            or window.numbers.shape[-1] > 4 * width + 256
        ):
            margin = width // 8 + 16
            numbers = np.nan_to_num(first) + np.arange(-margin, width + margin, dtype=float)
            flat = self._ledger.flat_wealth(grid.unit)(numbers * grid.spacing)
            window = _Window(numbers, flat, 0)
        wealth = self._ledger.hedged_wealth(window.wealth, window.settled)
        self._window = window = _Window(window.numbers, wealth, len(self._ledger.hedged))
        return window
