"""Functions of one random quantity whose means are exactly zero. Controls are built of them.

A parameter's functions are tables over its quantiles, joined by straight lines, or by steps if it
is discrete. The mean of such a function is a finite sum, which is subtracted. So nothing rests on
a distribution's moments, which may be infinite or known only roughly, and every function is
bounded. The tables hold orthonormal polynomials, in one of the `FAMILIES`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from distmc.samples.outputs import Floats

Curve: TypeAlias = Callable[[Floats], Floats]
Family: TypeAlias = Literal["value", "score", "rank"]
FAMILIES: tuple[Family, ...] = ("value", "score")
"""A fit is made of polynomials in x itself or in its normal score Φ⁻¹(F(x)).

Those in the rank F(x) only stand in for x where its tails are too heavy. They level off in the
tails, where a simulator seldom does, and a pilot would not see what that leaves.
"""

_MAX_DEGREE = 12
_SMOOTH = 1e-11  # How nearly a CDF must undo its inverse to count as continuous.
_ROUGH = 1e-7  # How far it may fall short before it is no CDF of those quantiles at all.
_NODES, _LAST_SCORE = 2049, 8.0  # Beyond it, a float cannot tell F(x) from 1.
_SLOW_NODES = slice(513, 1538, 16)  # Scores from −4 to 4.
_HEAVIEST_LINE, _HEAVIEST_CURVE = 1e4, 700.0  # Kurtoses. The Hermite quartic's is 639.


class Factors(Protocol):
    """The functions of one quantity x. Each has mean zero."""

    def family(self, wanted: Family) -> Family:
        """The family that stands in for `wanted`, as when two are the same."""

    def degrees(self, family: Family) -> int: ...

    def at(self, x: Floats, family: Family, ranked: bool) -> Callable[[int], Floats]:
        """Given a degree from 1 to `degrees`, that function's values at x.

        With `ranked`, x holds the uniform numbers whose quantiles are the quantity's values.
        """


class Variable(NamedTuple):
    """A quantity whose factors can serve as controls."""

    name: str
    factors: Factors
    group: int
    """Variables of different groups are independent, so a product of their factors has mean 0."""


class Centred(NamedTuple):
    """An output of which only the mean is known."""

    mean: float

    def family(self, wanted: Family) -> Family:
        return "value"

    def degrees(self, family: Family) -> int:
        return 1

    def at(self, x: Floats, family: Family, ranked: bool) -> Callable[[int], Floats]:
        return lambda degree: x - self.mean


class Unusable:
    """A quantity whose distribution is not known well enough to give any function a mean."""

    def family(self, wanted: Family) -> Family:
        return "value"

    def degrees(self, family: Family) -> int:
        return 0

    def at(self, x: Floats, family: Family, ranked: bool) -> Callable[[int], Floats]:
        return lambda degree: np.zeros_like(x)


class _Tabulated:
    """`weights` are what each node's entry contributes to the mean of a function."""

    def __init__(self, values: Floats, ranks: Floats, weights: Floats) -> None:
        from scipy.special import ndtri

        scores = np.clip(ndtri(ranks), -_LAST_SCORE, _LAST_SCORE)
        self._arguments: dict[Family, Floats] = {"value": values, "score": scores, "rank": ranks}
        self._weights = weights
        self._tables: dict[Family, list[Floats]] = {}

    def family(self, wanted: Family) -> Family:
        return self._stand_ins[wanted]

    def degrees(self, family: Family) -> int:
        return len(self._table(family))

    def _table(self, family: Family) -> list[Floats]:
        if family not in self._tables:
            self._tables[family] = _polynomials(self._arguments[family], self._weights)
        return self._tables[family]

    @cached_property
    def _stand_ins(self) -> dict[Family, Family]:
        def same(a: Family, b: Family) -> bool:
            lines = self._table(a)[:1] + self._table(b)[:1]
            return len(lines) == 2 and _mean((lines[0] - lines[1]) ** 2, self._weights) < 1e-9

        if not self._table("value"):
            return {"value": "rank", "score": "score"}
        flat = same("value", "rank")  # A uniform's normal score would only stretch its ends.
        return {"value": "value", "score": "value" if flat or same("value", "score") else "score"}


class Continuous(_Tabulated):
    """A quantity whose rank `cdf(x)` is uniform on (0, 1).

    `values` are its quantiles at the `nodes`, and only shape the tables.
    """

    def __init__(self, values: Floats, cdf: Curve | None) -> None:
        self._cdf = cdf
        self._widths = np.diff(nodes())
        weights = (np.append(self._widths, 0) + np.append(0, self._widths)) / 2  # Trapezoids.
        super().__init__(values, nodes(), weights)

    def at(self, x: Floats, family: Family, ranked: bool) -> Callable[[int], Floats]:
        ranks = x if ranked or self._cdf is None else np.asarray(self._cdf(x), float)
        table = self._table(family)
        left = np.clip(np.searchsorted(nodes(), ranks) - 1, 0, len(self._widths) - 1)
        along = (ranks - nodes()[left]) / self._widths[left]

        def values(degree: int) -> Floats:
            entries = table[degree - 1]
            low = entries[left]
            return low + along * (entries[1:][left] - low)

        return values


class Discrete(_Tabulated):
    """A quantity that is cut into steps. Step k holds `values[k − 1]` < x ≤ `values[k]`.

    The first and last have no outer edge. `reached[k]` is the chance of the steps up to k.
    """

    def __init__(self, values: Floats, reached: Floats) -> None:
        self._values, self._reached = values[:-1], reached[:-1]
        chances = np.diff(reached, prepend=0)
        super().__init__(values, reached - chances / 2, chances)

    def at(self, x: Floats, family: Family, ranked: bool) -> Callable[[int], Floats]:
        steps = np.searchsorted(self._reached if ranked else self._values, x)
        return lambda degree: self._table(family)[degree - 1][steps]


def tabulate(quantiles: Curve, cdf: Curve | None, slow: bool = False) -> Factors:
    """The factors of a quantity with this distribution. Without `cdf` they need its ranks.

    `slow` marks a continuous one whose quantiles are found by search, so that few are asked for.
    """
    from scipy.special import ndtri

    ranks = nodes()[_SLOW_NODES] if slow else nodes()[1:-1]
    with np.errstate(all="ignore"):
        values = _in_parts(quantiles, ranks)
        ranks, values = ranks[finite := np.isfinite(values)], values[finite]
        reached = ranks if cdf is None or slow else _in_parts(cdf, values)
    if not len(values):
        return Unusable()
    if np.abs(reached - ranks).max() <= _SMOOTH:
        scores = ndtri(nodes())
        return Continuous(np.interp(scores, ndtri(ranks), values), cdf)
    # F(F⁻¹(u)) ≥ u for every distribution. It fails where values round onto one float.
    if not (reached >= ranks - _ROUGH).all():
        return Unusable()
    # Steps suit any distribution, and one with jumps allows nothing else.
    values, first = np.unique(values, return_index=True)
    return Discrete(values, np.append(reached[first[:-1]], 1))


def _in_parts(curve: Curve, x: Floats) -> Floats:
    """scipy compares each argument with every value of a table, all at once."""
    return np.concatenate([np.asarray(curve(part), float) for part in np.array_split(x, 8)])


@cache
def nodes() -> Floats:
    """Ranks from 0 to 1 whose normal scores are evenly spaced, so that they cover the tails."""
    from scipy.special import ndtr

    return np.unique([0, *ndtr(np.linspace(-_LAST_SCORE, _LAST_SCORE, _NODES)), 1])


def _polynomials(x: Floats, weights: Floats) -> list[Floats]:
    """Orthonormal polynomials in x from degree 1 on, while their tails are light enough."""
    made = [np.ones_like(x)]
    with np.errstate(all="ignore"):
        x = x - _mean(x, weights)
        x = x / np.abs(x).max()
        x = x / np.sqrt(_mean(x * x, weights))
        while len(made) <= _MAX_DEGREE:
            new = x * made[-1]
            # The constant comes last, so that what rounding leaves of the mean goes too.
            for earlier in 2 * made[::-1]:
                new = new - _mean(new * earlier, weights) * earlier
            variance = _mean(new * new, weights)
            if not variance > 1e-12:  # A quantity with k values has no polynomial of degree k.
                break
            new = new / np.sqrt(variance)
            kurtosis = _mean(np.square(np.square(new)), weights)
            if not kurtosis <= (_HEAVIEST_CURVE if made[1:] else _HEAVIEST_LINE):
                break
            made.append(new)
    return made[1:]


def _mean(values: Floats, weights: Floats) -> float:
    return float((values * weights).sum())
