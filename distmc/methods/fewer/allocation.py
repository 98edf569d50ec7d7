"""Choose the levels to keep, and how many runs of each difference make one combined sample.

A combined sample is Z = Σ (the mean of r independent runs of a difference D), with variance
Σ V/r and cost Σ rC. For a price λ on variance, each difference takes the whole r ≥ 1 that
minimizes rC + λV/r, which is Giles's r ≈ √(λV/C), and the levels to keep are a shortest path from
nothing to the finest. λ is then the one whose whole run is forecast to cost least.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distmc.methods.fewer.watch import WATCH
from distmc.methods.search import NEVER
from distmc.samples.outputs import Floats

BUDGETED_COST = 4.0
"""Where a budget ends the run, a combined sample costs at most so many runs of the finest level."""

_PRICE_STEP = 1.6
_AS_GOOD = 1.03  # Among allocations that cost about the same, smaller samples lose less in a stop.
_ERRORS = 2.6  # About how many standard errors a proved half-width is.
_TAIL_MARGIN = 4.0  # A pilot's kurtosis tends to fall short.


class Pair(NamedTuple):
    """The level `fine`, minus the level `coarse` if there is one."""

    fine: int
    coarse: int | None

    @property
    def levels(self) -> tuple[int, ...]:
        return (self.fine,) if self.coarse is None else (self.fine, self.coarse)

    def __str__(self) -> str:
        return f"level {self.fine}" + ("" if self.coarse is None else f" − level {self.coarse}")


class Difference(NamedTuple):
    """What a pilot knows of a pair. The arrays have an entry for each target."""

    pair: Pair
    after: int | None
    """The finest level of the differences that must come before it, if any must."""
    cost: float
    variances: Floats
    """In a unit of the target's own, such as its tolerance."""
    kurtoses: Floats
    most: int
    """The most runs that a combined sample may take."""


class Allocation(NamedTuple):
    runs: dict[Pair, int]
    """In one combined sample, from coarse to fine."""
    cost: float
    """Of one combined sample."""
    variances: Floats
    n_samples: int
    """How many the tolerance is forecast to need, or `NEVER`."""


def allocate(
    differences: Sequence[Difference],
    forecast: Callable[[Floats, int], int],
    kurtosis_max: float,
    budget: int,
    finest_cost: float,
    spread: float,
) -> Allocation:
    """The cheapest allocation. `differences` are in the order of their fine levels.

    `forecast(variances, count)` gives the samples that a sum of `count` differences needs.
    `spread` is the finest level's standard deviation, in the unit of the variances.
    """
    options = []
    for runs in _candidates(differences):
        _lighten(differences, runs, kurtosis_max)
        variances = np.sum([differences[k].variances / r for k, r in runs.items()], axis=0)
        cost = sum(differences[k].cost * r for k, r in runs.items())
        named = {differences[k].pair: r for k, r in runs.items()}
        options.append(Allocation(named, cost, variances, forecast(variances, len(runs))))
    options = [option for option in options if _watches(option, spread, budget)] or options
    dearest = max(BUDGETED_COST * finest_cost, min(option.cost for option in options))
    within = [
        o for o in options if o.n_samples * max(o.cost / dearest, 1) <= min(budget, NEVER - 1)
    ]
    if within:
        return _best(within, lambda option: option.n_samples * option.cost)
    # The budget will end the run, so buy the narrowest interval for what it costs.
    affordable = [option for option in options if option.cost <= dearest]
    return _best(affordable, lambda option: float(option.variances.max()) * option.cost)


def _watches(option: Allocation, spread: float, budget: int) -> bool:
    """Whether each difference gets the runs that `watch` asks for, at the width to be reached."""
    runs = min(list(option.runs.values())[1:], default=math.inf)
    samples = min(option.n_samples, budget)
    width = 1.0 if samples < budget else _ERRORS * math.sqrt(option.variances.max() / samples)
    return samples * runs * width >= WATCH * spread or runs == math.inf


def _best(options: Sequence[Allocation], total: Callable[[Allocation], float]) -> Allocation:
    least = min(map(total, options))
    return min((o for o in options if not total(o) > _AS_GOOD * least), key=lambda o: o.cost)


def _candidates(differences: Sequence[Difference]) -> Iterator[dict[int, int]]:
    """The best runs by difference at each price, from one of each up to the most allowed."""
    weights = [float(d.variances.max()) for d in differences]
    # At the price C/V a difference is worth one run, and at r²·C/V it is worth r.
    evens = [(d.cost / w, d.most) for d, w in zip(differences, weights, strict=True) if w > 0]
    price = min((even for even, _ in evens), default=1.0)
    last = min(max((even * most**2 for even, most in evens), default=1.0), price * 1e40)
    earlier = None
    while price <= last:
        if (runs := _path(differences, weights, price)) != earlier:
            yield dict(earlier := runs)
        if any(r == differences[k].most > 1 for k, r in runs.items()):
            return
        price *= _PRICE_STEP


def _path(
    differences: Sequence[Difference], weights: Sequence[float], price: float
) -> dict[int, int]:
    best: dict[int | None, tuple[float, dict[int, int]]] = {None: (0.0, {})}
    for k, (difference, weight) in enumerate(zip(differences, weights, strict=True)):
        ideal = math.sqrt(price * weight / difference.cost)
        runs = max(1, round(min(ideal, difference.most)))
        before, path = best[difference.after]
        total = before + runs * difference.cost + price * weight / runs
        if (fine := difference.pair.fine) not in best or total < best[fine][0]:
            best[fine] = total, path | {k: runs}
    return best[differences[-1].pair.fine][1]


def _lighten(differences: Sequence[Difference], runs: dict[int, int], kurtosis_max: float) -> None:
    """Average more runs of heavy-tailed differences, until the sum is well within the bound."""
    allowed = max((kurtosis_max - 3) / _TAIL_MARGIN, 1.0)
    while True:
        parts = _excess_kurtoses(
            {k: (differences[k].variances, differences[k].kurtoses, r) for k, r in runs.items()}
        )
        totals = np.sum(list(parts.values()), axis=0)
        worst = int(totals.argmax())
        heaviest = max(runs, key=lambda k: parts[k][worst])
        if not totals[worst] > allowed or runs[heaviest] >= differences[heaviest].most:
            return
        runs[heaviest] = min(math.ceil(1.3 * runs[heaviest]), differences[heaviest].most)


def _excess_kurtoses(terms: Mapping[int, tuple[Floats, Floats, int]]) -> dict[int, Floats]:
    """Each difference's part of the kurtosis of Z beyond 3, from its variance, kurtosis and runs.

    Fourth cumulants add, so it is (κ − 3)/r times the square of its share of the variance.
    """
    total = np.sum([variance / r for variance, _, r in terms.values()], axis=0)
    total = np.where(total > 0, total, 1.0)
    return {k: (kurt - 3) / r * (v / r / total) ** 2 for k, (v, kurt, r) in terms.items()}
