"""Terms, which are products of variables' factors, and the fits that are sums of them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from distmc.methods.fewer.variables import Family, Variable
from distmc.samples.outputs import Floats

Term: TypeAlias = tuple[tuple[int, int], ...]
"""Pairs of a variable and a degree, in order. No two of its variables are of one group."""

_PARTNERS = 12  # How many variables are tried in products.
_MAX_FACTORS = 4


class Points:
    """The values of terms at some samples.

    `x` has a row for each sample and a column for each variable, or for each of `columns`: its
    values, or else its ranks.
    """

    def __init__(
        self, variables: Sequence[Variable], x: Floats, ranked: bool, columns: Sequence[int] = ()
    ) -> None:
        self.variables, self._x, self._ranked = variables, x, ranked
        self._places = {variable: place for place, variable in enumerate(columns)}
        self._located: dict[tuple[int, Family], Callable[[int], Floats]] = {}
        self._factors: dict[tuple[int, Family, int], Floats] = {}

    def __len__(self) -> int:
        return len(self._x)

    def values(self, term: Term, family: Family) -> Floats:
        product = self._factor(*term[0], family)
        for variable, degree in term[1:]:
            product = product * self._factor(variable, degree, family)
        return product

    def _factor(self, variable: int, degree: int, wanted: Family) -> Floats:
        factors = self.variables[variable].factors
        family = factors.family(wanted)
        if (key := (variable, family, degree)) not in self._factors:
            if (variable, family) not in self._located:
                x = np.ascontiguousarray(self._x[:, self._places.get(variable, variable)])
                self._located[variable, family] = factors.at(x, family, self._ranked)
            self._factors[key] = self._located[variable, family](degree)
        return self._factors[key]


class Fit(NamedTuple):
    """A control for one output: Σ coefficient·term, whose mean is zero. `Fit()` is no control."""

    family: Family = "value"
    terms: tuple[Term, ...] = ()
    coefficients: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    """How much of the pilot's variance each term removed, after those before it."""

    def at(self, points: Points) -> Floats:
        """A sample's value is the same whichever others are evaluated with it."""
        total = np.zeros(len(points))
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            total += coefficient * points.values(term, self.family)
        return total

    def scaled(self, factor: float) -> Fit:
        return self._replace(coefficients=tuple(factor * c for c in self.coefficients))

    def slopes(self) -> dict[int, float]:
        """The coefficient of each variable's linear term."""
        pairs = zip(self.terms, self.coefficients, strict=True)
        return {term[0][0]: c for term, c in pairs if degree_of(term) == 1}

    def credits(self) -> dict[int, float]:
        """Each variable's part of the variance removed, greatest first. They add up to 1."""
        parts: dict[int, float] = {}
        for term, share in zip(self.terms, self.shares, strict=True):
            for variable, _ in term:
                parts[variable] = parts.get(variable, 0) + share / len(term) / sum(self.shares)
        return dict(sorted(parts.items(), key=lambda item: -item[1]))


def degree_of(term: Term) -> int:
    return sum(degree for _, degree in term)


def candidates(
    variables: Sequence[Variable], family: Family, earlier: Sequence[Term], limit: int
) -> list[Term]:
    """Every linear term and, up to `limit` more, low-degree terms and those near `earlier` ones.

    All the cubics in ten variables would outnumber a pilot's runs. A function's larger terms are
    nearly always next to other large terms, so each fit shows where the next should look.
    """
    highest = [v.factors.degrees(v.factors.family(family)) for v in variables]
    usable = [j for j, degree in enumerate(highest) if degree]
    active = [j for term in earlier for j, _ in term]
    partners = list(dict.fromkeys(active + usable))[:_PARTNERS]

    def powers(degrees: Iterable[int], among: Sequence[int]) -> Iterator[Term]:
        return (((j, degree),) for degree in degrees for j in among)

    def allowed(term: Term) -> bool:
        groups = {variables[j].group for j, _ in term}
        return len(groups) == len(term) <= _MAX_FACTORS and all(k <= highest[j] for j, k in term)

    proposed = itertools.chain(
        powers([1], usable),
        earlier,
        powers([2], list(dict.fromkeys(partners + usable))[: limit // 3]),
        (((i, 1), (j, 1)) for i, j in itertools.combinations(sorted(partners), 2)),
        powers([3, 4], partners),
        # A function that is even in a variable has no terms of odd degree in it.
        (_raised(term, j, step) for term in earlier for step in (1, 2) for j in partners),
    )
    chosen: dict[Term, None] = {}
    for term in proposed:
        if len(chosen) == len(usable) + limit:
            break
        if term not in chosen and allowed(term):
            chosen[term] = None
    return list(chosen)


def _raised(term: Term, variable: int, step: int) -> Term:
    degrees = dict(term)
    degrees[variable] = degrees.get(variable, 0) + step
    return tuple(sorted(degrees.items()))
