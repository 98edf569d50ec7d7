"""The record of the bets and their blocks, from which any candidate's wealth is worked out.

It keeps the order on which Theorem 1 rests. A bet is placed, and only then is its block entered.
Until the grid is fixed, bets are *flat*: the same for every candidate. After that they are
*hedged*: a function of each candidate's own wealth so far. The grid never changes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats
from distmc.methods.anytime.proved.wealth import Account, Game, Wealth

Hedge: TypeAlias = Callable[[Wealth], Floats]
"""It must treat each candidate apart, since which are worked out together depends on later data."""


class Flat(NamedTuple):
    bets: Floats
    opening: bool
    """Whether it belongs to the opening, which comes before all other bets."""


class Grid(NamedTuple):
    """The candidates are all whole multiples of `spacing`. `unit` is that of their risks."""

    spacing: Floats
    unit: Floats


class Ledger:
    """An `open_block` is the part that has come of the block for which a bet is waiting."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.grid: Grid | None = None
        self.flat: list[tuple[Flat, Block]] = []
        self.hedged: list[tuple[Hedge, Block]] = []
        self._waiting: Flat | Hedge | None = None

    @property
    def used(self) -> bool:
        """Whether any bet has been settled."""
        return bool(self.flat or self.hedged)

    @property
    def waiting(self) -> bool:
        return self._waiting is not None

    def place(self, bet: Flat | Hedge | None) -> None:
        """Bet on the next block, or sit it out."""
        if bet is not None and isinstance(bet, Flat) != (self.grid is None):
            raise ValueError("bets must be flat before the grid is fixed, and hedged after")
        if isinstance(bet, Flat) and bet.opening and self.flat and not self.flat[-1][0].opening:
            raise ValueError("the opening must come before all other bets")
        self._waiting = bet

    def fix(self, grid: Grid) -> None:
        if self.grid is not None:
            raise ValueError("the grid is fixed already")
        self.grid = grid

    def settle(self, block: Block) -> None:
        bet, self._waiting = self._waiting, None
        if isinstance(bet, Flat):
            self.flat.append((bet, block))
        elif bet is not None:
            self.hedged.append((bet, block))

    def flat_wealth(
        self, unit: Floats, open_block: Block | None = None
    ) -> Callable[[Floats], Wealth]:
        """The wealth after the flat bets, as a function of the candidates."""
        rounds = self.flat
        if open_block is not None and isinstance(self._waiting, Flat):
            rounds = [*rounds, (self._waiting, open_block)]
        opening = self._account([(f.bets, block) for f, block in rounds if f.opening], unit)
        main = self._account([(f.bets, block) for f, block in rounds if not f.opening], unit)
        return lambda candidates: Wealth(candidates, unit, opening(candidates), main(candidates))

    def hedged_wealth(self, wealth: Wealth, start: int = 0) -> Wealth:
        """Carry `wealth` through the settled hedged bets, from number `start` on."""
        for hedge, block in self.hedged[start:]:
            wealth = wealth.after(self.game, block, hedge(wealth))
        return wealth

    def open_wealth(self, wealth: Wealth, open_block: Block | None) -> Wealth:
        """Carry `wealth`, which has all the settled bets, through the hedged one that waits."""
        if open_block is None or self._waiting is None or isinstance(self._waiting, Flat):
            return wealth
        return wealth.after(self.game, open_block, self._waiting(wealth))

    def _account(
        self, rounds: list[tuple[Floats, Block]], unit: Floats
    ) -> Callable[[Floats], Account]:
        """Flat bets do not depend on the wealth, so their blocks are worked out side by side."""
        if not rounds:
            return lambda m: Account(np.zeros_like(m), np.zeros_like(unit))
        bets = np.array([bets for bets, _ in rounds])
        counts, *moments = map(np.array, zip(*(block for _, block in rounds), strict=True))
        blocks = Block(cast(int, counts.reshape(-1, 1, 1, 1)), *moments)

        def account(m: Floats) -> Account:
            each = Account.of(self.game, blocks, bets, m, unit)
            return Account(each.gain.sum(axis=0), each.risk.sum(axis=0))

        return account
