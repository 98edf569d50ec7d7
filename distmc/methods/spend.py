"""The rule for samples of which nothing is claimed."""

from __future__ import annotations

from distmc.methods.base import Report
from distmc.samples.sums import Sums


class Spend:
    """It asks for its whole budget, and gives no interval."""

    def __init__(self, budget: int) -> None:
        self.warnings: list[str] = []
        self._budget = budget
        self._spent = False

    def ask(self) -> int | None:
        return None if self._spent else self._budget

    def tell(self, total: Sums) -> None:
        self._spent = True

    def horizon(self) -> int:
        return self._budget

    def report(self, stop: int, total: Sums) -> Report:
        return Report(0, total, {}, proved=False, converged=False, n_forecast=None)
