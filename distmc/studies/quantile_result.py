"""The result of `quantile`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from distmc.display import quantile as wording
from distmc.methods.quantiles.rule import Side
from distmc.result import Extremes, Result, Shaped
from distmc.samples.outputs import Layout
from distmc.studies.outcome import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class Quantile(Outcome):
    """An estimate of one or several quantiles of a simulator's output, with their limits.

    Attributes
    ----------
    value, interval
        In the sample's structure. `interval` is `(low, high)`, and a limit that was not asked
        for, or is not known yet, is infinite. If `q` is a sequence, `value[k]`, `low[k]` and
        `high[k]` belong to `q[k]`.
    q, side
        As they were given.
    guaranteed
        Every limit that was asked for is finite, and there are no `doubts`. All then hold at
        once, except with a chance of `alpha`.
    units, histogram, extremes
        Of the samples, as in a `Result`.

    The other attributes are those of a `Result` that describe the run, such as `status`,
    `n_samples`, `seed` and `warnings`.
    """

    _parts: tuple[Result, ...]
    """One for each q, whose `mean` is the quantile's estimate."""
    q: float | tuple[float, ...]
    side: Side

    kind: ClassVar[str] = "quantile"

    @property
    def value(self) -> Shaped:
        return self._for_each_q([part.mean for part in self._parts])

    @property
    def interval(self) -> tuple[Shaped, Shaped]:
        low, high = zip(*(part.interval for part in self._parts), strict=True)
        return self._for_each_q(list(low)), self._for_each_q(list(high))

    @property
    def layout(self) -> Layout:
        return self._run.layout

    @property
    def units(self) -> dict[str, str]:
        return self._run.units

    @property
    def histogram(self) -> Any:
        return self._run.histogram

    @property
    def extremes(self) -> Extremes | None:
        return self._run.extremes

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values: an unknown or infinite figure is None."""
        parts, run = [part.to_dict() for part in self._parts], self._run.to_dict()
        rows = [[part["mean"], *part["interval"]] for part in parts]
        several = isinstance(self.q, tuple)
        value, low, high = map(list, zip(*rows, strict=True)) if several else rows[0]
        return super().to_dict() | {
            "q": list(self.q) if isinstance(self.q, tuple) else self.q,
            "side": self.side,
            "value": value,
            "interval": [low, high],
            "units": self.units,
            "histogram": run["histogram"],
            "extremes": run["extremes"],
        }

    def record(self, encode: Callable[[Result], str]) -> dict[str, Any]:
        """The result as a checkpoint stores it."""
        parts = list(map(encode, self._parts))
        return {"run": encode(self._run), "parts": parts, "q": self.q, "side": self.side}

    @classmethod
    def from_record(cls, record: dict[str, Any], decode: Callable[[str], Result]) -> Quantile:
        q = tuple(record["q"]) if isinstance(record["q"], list) else record["q"]
        return cls(decode(record["run"]), tuple(map(decode, record["parts"])), q, record["side"])

    def _for_each_q(self, figures: list[Shaped]) -> Shaped:
        if not isinstance(self.q, tuple):
            return figures[0]
        # Stacking would drop the names of a named tuple's figures, which are a subclass of array.
        stacks = isinstance(figures[0], float) or type(figures[0]) is np.ndarray
        return np.array(figures) if stacks else figures

    def _rows(self) -> list[dict[str, Any]]:
        return wording.table_rows(self)

    def _index(self) -> list[str]:
        return ["q"] if self.layout.kind == "number" else ["q", "output"]
