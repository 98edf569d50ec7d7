"""One number from the many that a column, a path or a pattern may give."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

REDUCTIONS = ("first", "last", "min", "max", "mean", "sum")

_HELD = 4096


class NoValue(Exception):
    """Why an output cannot be read. The message follows "has no value in the file x: "."""


class Reduction(Generic[T]):
    """`read` makes a number of an item, or raises `NoValue`. Only items that count are read."""

    def __init__(self, how: str | None, read: Callable[[T], float]) -> None:
        self.how, self._read = how or "last", read
        self.count = 0
        self._numbers: list[float] = []

    def add(self, item: T) -> None:
        self.count += 1
        if self.how == "last" or (self.how == "first" and self.count == 1):
            self._item = item
        elif self.how != "first":
            self._numbers.append(self._read(item))
            if len(self._numbers) == _HELD:
                self._numbers = [self._combined()]

    def value(self) -> float:
        """Call it after at least one `add`."""
        if self.how in ("first", "last"):
            return self._read(self._item)
        return self._combined() / (self.count if self.how == "mean" else 1)

    def _combined(self) -> float:
        if self.how in ("min", "max"):
            return min(self._numbers) if self.how == "min" else max(self._numbers)
        try:
            return math.fsum(self._numbers)
        except OverflowError:
            raise NoValue("the sum of the values is too large for a float") from None
