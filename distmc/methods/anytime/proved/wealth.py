"""The wealth of a gambler who bets, block by block, that μ is above a candidate m (Theorem 1).

If m ≥ μ, and each bet is fixed before its block, the wealth stays below a supermartingale that
starts at 1. So by Ville's inequality it ever reaches 1/level with probability at most `level`.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats

BLOCK_CASH = 0.002
"""c: the share of the wealth that is kept out of each block, so that no outlier can take it all."""
OPENING_CASH = 0.25
"""c₀: the share that is kept out of the whole opening, whose bets rest on a poor guess at σ."""

_LARGEST_EXPONENT = 700.0  # To count a larger gain as this only lowers the wealth.


class Game(Protocol):
    """For m ≥ μ, each sample multiplies exp(growth − M·risk) by at most 1 in expectation."""

    largest_bet: float
    """That holds for the bets from 0 to this."""

    def growth(self, block: Block, bets: Floats, candidates: Floats) -> Floats: ...

    def risk(self, block: Block, bets: Floats, unit: Floats) -> Floats: ...


def with_cash(growth: Floats, cash: float) -> Floats:
    """ln(c + (1 − c)·exp(growth))."""
    return np.log(cash + (1 - cash) * np.exp(np.minimum(growth, _LARGEST_EXPONENT)))


class Account(NamedTuple):
    """A(m) and B(m), summed over some blocks."""

    gain: Floats
    risk: Floats

    @classmethod
    def of(cls, game: Game, block: Block, bets: Floats, m: Floats, unit: Floats) -> Account:
        bets = np.minimum(np.fmax(bets, 0.0), game.largest_bet)  # A NaN becomes 0.
        return cls(with_cash(game.growth(block, bets, m), BLOCK_CASH), game.risk(block, bets, unit))

    def plus(self, other: Account) -> Account:
        return Account(self.gain + other.gain, self.risk + other.risk)


class Wealth(NamedTuple):
    """The wealth of some candidates. Its risks are in the inverse fourth power of `unit`."""

    candidates: Floats
    unit: Floats
    opening: Account
    main: Account

    def after(self, game: Game, block: Block, bets: Floats) -> Wealth:
        main = self.main.plus(Account.of(game, block, bets, self.candidates, self.unit))
        return Wealth(self.candidates, self.unit, self.opening, main)

    def log(self, norm: Floats) -> Floats:
        """The log wealth if M = `norm`⁴. It falls as M grows, so an upper bound on M will do."""
        fourth = np.square(np.square(norm / self.unit))
        opening = with_cash(self.opening.gain - fourth * self.opening.risk, OPENING_CASH)
        return opening + self.main.gain - fourth * self.main.risk
