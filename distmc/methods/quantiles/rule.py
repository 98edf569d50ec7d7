"""The rule that bounds several quantiles of several outputs, all at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from distmc.methods.base import Goal, Report, Target
from distmc.methods.intervals import UNBOUNDED, Interval, aim, meets, tolerance
from distmc.methods.quantiles import advice, ranks, strategy
from distmc.methods.quantiles.wealth import Wealth
from distmc.samples.outputs import Floats
from distmc.samples.sums import Sums

Side = Literal["both", "lower", "upper"]

ASSUMPTION = "the samples are independent"
_EARLY_SHARE = 0.02
_FIRST_BET = 16
# In n·q(1 − q). Earlier, many a run that is about to end would be told that it may not.
_FIRST_OBSTACLE, _FIRST_FORECAST = 1000, 50


@dataclass(frozen=True)
class Quantiles:
    """The method of `distmc.quantile`. Its rule is given the samples themselves, by `keep`."""

    q: tuple[float, ...]
    side: Side = "both"
    sized: bool = True
    """Whether the goal's `max_samples` is the user's, and not just the length of the stream."""

    name: ClassVar[str] = "quantile"
    can_skip: ClassVar[bool] = True
    sequence: ClassVar[str | None] = None

    def start(self, goal: Goal) -> QuantileRule:
        return QuantileRule(self.q, self.side, goal, self.sized and goal.max_samples is not None)


class Found(NamedTuple):
    """The estimate of one quantile of one output."""

    value: float
    interval: Interval = UNBOUNDED
    met: bool = False


class _Search(NamedTuple):
    """The state of one quantile of one output, in a run to a tolerance."""

    lower: Wealth
    upper: Wealth
    """For −Y."""
    planned: float = math.inf


class QuantileRule:
    """A `Rule` in one of three forms.

    To a tolerance, the hedged limits and the early ones hold at every size. With `max_samples`
    alone, the order statistics are exact at that size, and what they leave of alpha covers an
    earlier end. With `max_time` alone, the early limits have all of alpha.
    """

    def __init__(self, qs: Sequence[float], side: Side, goal: Goal, sized: bool) -> None:
        self._qs, self._side, self._goal = qs, side, goal
        self._targets = {target.output: target for target in goal.targets}
        self._exact = sized and not goal.has_tolerance
        # Bonferroni's inequality, over every limit that is claimed.
        self._level = goal.alpha / (len(qs) * len(goal.targets) * (2 if side == "both" else 1))
        self._z = max(0.5, -NormalDist().inv_cdf(self._level))
        self.budget = advice.checked_budget(goal, qs, side, sized, self._least_size())
        self.warnings: list[str] = []
        self._obstacle: str | None = None
        self._warned_of_budget = False
        self._index = 0
        self._ordered = [np.empty(0) for _ in range(len(goal.layout))]
        self._block: list[Floats] = []
        first = Wealth.at_first((1 - _EARLY_SHARE) * self._level)
        self._searches = {
            (q, target): _Search(first, first)
            for q in qs
            for target in goal.targets
            if goal.has_tolerance
        }
        self._met = False
        self._forecast: float = math.inf
        self._stop = self._look_from(_FIRST_BET) if self._searches else self.budget

    def keep(self, rows: Floats) -> None:
        """Take the next samples that succeeded, with a column for each output."""
        self._block.append(rows)

    def ask(self) -> int | None:
        return None if self._met or self._index >= self.budget else self._stop

    def tell(self, total: Sums) -> None:
        self._ordered, self._searches = self._settled()
        self._index, self._block = self._stop, []
        index, n = self._index, len(self._ordered[0])
        step = index // 4
        if self._searches and n:
            unmet = [
                (q, target, found)
                for (q, target) in self._searches
                if not (found := self._found(q, target.output, self._ordered, self._searches)).met
            ]
            self._met = not unmet
            self._plan(unmet)
            step = int(max(index / 64, min(step, (self._forecast - index) / 16)))
        self._stop = self._look_from(index + max(1, step))

    def horizon(self) -> int:
        if not self._searches:
            return self.budget
        # A forecast from few samples is rough, so only part of the way to it is safe.
        index = max(self._index, _FIRST_BET)
        reach = math.sqrt(index * min(max(self._forecast, index), 64 * index))
        return max(self._stop, self._look_from(max(int(reach), self._least_size())))

    def report(self, stop: int, total: Sums) -> Report:
        """What is said of the run as a whole. `estimates` has the quantiles."""
        forecast = stop if self._met else max(self._forecast, stop + 1)
        return Report(
            n_pilot=0,
            averaged=total,
            intervals={},
            proved=False,
            converged=self._met,
            n_forecast=int(forecast) if forecast < 1e18 else None,
            assumption=ASSUMPTION,
        )

    def estimates(self) -> list[list[Found]]:
        """From all the samples so far: for each q in turn, that of each output."""
        if not self._searches:
            self._ordered, _ = self._settled()  # With no bets, a block may end anywhere.
            self._block = []
        ordered, searches = self._settled()
        outputs = range(len(ordered))
        return [[self._found(q, j, ordered, searches) for j in outputs] for q in self._qs]

    def obstacles(self) -> list[str]:
        """For a run that has ended short of its tolerance: a reason that was not given yet."""
        ordered, searches = self._settled()
        for q, target in () if self._obstacle else searches:
            values = ordered[target.output]
            unmet = not self._found(q, target.output, ordered, searches).met
            enough = len(values) * q * (1 - q) >= _FIRST_FORECAST
            if unmet and enough and (reason := self._obstacle_to(q, target, values)):
                return [reason]
        return []

    def samples_needed(self, ordered: Sequence[Floats]) -> float:
        """The typical size of a run, foretold from a pilot's sorted values of each output."""
        sizes = [float(self._least_size())]
        for q, target in self._searches:
            values = ordered[target.output]
            sizes.append(self._planned(q, target, values, _sample_quantile(values, q)))
        return max(sizes)

    def _planned(self, q: float, target: Target, ordered: Floats, value: float) -> float:
        gap = strategy.gap(ordered, q, 2 * aim(target, value))
        return strategy.planned_size(q, gap, self._z)

    def _least_size(self) -> int:
        """The size below which no rule could give every limit."""
        beyond = [1 - self._qs[k] for k in range(len(self._qs)) if self._side != "upper"]
        beyond += [q for q in self._qs if self._side != "lower"]
        return ranks.least_size(min(max(beyond), 1 - 2**-53), self._level)

    def _look_from(self, index: int) -> int:
        return min(self._goal.cells.next_look(min(index, self.budget) - 1), self.budget)

    def _settled(self) -> tuple[list[Floats], dict[tuple[float, Target], _Search]]:
        """The sorted samples and the searches, with the block in hand. Nothing is changed."""
        if not self._block:
            return self._ordered, self._searches
        blocks = np.sort(np.concatenate(self._block).T + 0.0, axis=1)  # No negative zero.
        ordered = []
        for old, block in zip(self._ordered, blocks, strict=True):
            ordered.append(np.concatenate([old, block]))
            ordered[-1].sort(kind="stable")  # It merges the two runs in linear time.
        n, searches = len(self._ordered[0]), {}
        for (q, target), (lower, upper, planned) in self._searches.items():
            block = blocks[target.output]
            low, high = self._order_limits(q, ordered[target.output], final=False)
            if self._side != "upper":
                lower = self._bet(lower, block, 1 - q, n, planned).within(low, high)
            if self._side != "lower":
                upper = self._bet(upper, -block[::-1], q, n, planned).within(-high, -low)
            searches[q, target] = _Search(lower, upper, planned)
        return ordered, searches

    def _bet(self, wealth: Wealth, block: Floats, p: float, n: int, planned: float) -> Wealth:
        if planned == math.inf:
            return wealth
        planned = min(planned, self.budget * n / self._index)
        return wealth.after(block, p, strategy.named(wealth.logs, p, n, planned, self._z))

    def _order_limits(self, q: float, ordered: Floats, final: bool) -> Interval:
        n = len(ordered)
        above, below = (
            ranks.count_at(n, p, self._level - self._early_level(p))
            if final
            else ranks.count_always(n, p, self._early_level(p))
            for p in (1 - q, q)
        )
        low = float(ordered[n - above]) if above <= n else -math.inf
        return low, float(ordered[below - 1]) if below <= n else math.inf

    def _early_level(self, p: float) -> float:
        if self._searches:
            return _EARLY_SHARE * self._level
        if not self._exact:
            return self._level
        # The binomial law has steps, so the exact limit leaves some of its level unspent.
        spent = ranks.tail(ranks.count_at(self.budget, p, self._level), self.budget, p)
        return min(_EARLY_SHARE * self._level, (ranks.SAFETY * self._level - spent) / 2)

    def _found(
        self,
        q: float,
        output: int,
        ordered: list[Floats],
        searches: dict[tuple[float, Target], _Search],
    ) -> Found:
        values = ordered[output]
        if not len(values):
            return Found(math.nan)
        value = _sample_quantile(values, q)
        if (target := self._targets.get(output)) is None:
            return Found(value)
        if search := searches.get((q, target)):
            low, high = search.lower.limit, -search.upper.limit + 0.0
        else:
            low, high = self._order_limits(q, values, self._exact and self._index >= self.budget)
        low = -math.inf if self._side == "upper" else low
        high = math.inf if self._side == "lower" else high
        low, high = sorted((low, high))  # They cross only where one has failed.
        value = min(max(value, low), high)
        if not search:
            return Found(value, (low, high))
        if self._side != "both":
            end = low if self._side == "lower" else high
            return Found(value, (low, high), meets(target, value, (end, end)))
        nearest = _nearest_within(target, value, low, high)
        return Found(value if nearest is None else nearest, (low, high), nearest is not None)

    def _plan(self, unmet: list[tuple[float, Target, Found]]) -> None:
        """Choose the size that each search's next bets aim at, and forecast the run's."""
        n, sizes = len(self._ordered[0]), []
        if n < _FIRST_BET:
            return
        for q, target, found in unmet:
            ordered = self._ordered[target.output]
            planned = self._planned(q, target, ordered, found.value)
            self._searches[q, target] = self._searches[q, target]._replace(planned=planned)
            sizes.append(max(planned, self._least_size(), 1.05 * n))
            if n * q * (1 - q) >= _FIRST_OBSTACLE and not self._obstacle:
                self._obstacle = self._obstacle_to(q, target, ordered)
                self.warnings += filter(None, [self._obstacle])
        self._forecast = max(sizes, default=n) * self._index / n
        sure = all(n * q * (1 - q) >= _FIRST_FORECAST for q, _, _ in unmet)
        if sure and self._index < self.budget < self._forecast / 2 and not self._warned_of_budget:
            self._warned_of_budget = True
            self.warnings.append(advice.beyond_budget(self._goal, self.budget, self._forecast))

    def _obstacle_to(self, q: float, target: Target, ordered: Floats) -> str | None:
        width = 2 * aim(target, _sample_quantile(ordered, q))
        return advice.obstacle(self._goal, q, target, ordered, width)


def _sample_quantile(ordered: Floats, q: float) -> float:
    """The factor keeps a product such as 100 × 0.07 from rounding up past a whole number."""
    return float(ordered[max(0, math.ceil(len(ordered) * q * (1 - 1e-15)) - 1)])


def _nearest_within(target: Target, value: float, low: float, high: float) -> float | None:
    """The number nearest to `value` that is within the tolerance of the whole interval, if any."""
    if not math.isfinite(high - low):
        return None
    least, most = high - tolerance(target, high), low + tolerance(target, low)
    nearest = min(max(value, least), most)
    tries = nearest, math.nextafter(nearest, math.inf), math.nextafter(nearest, -math.inf)
    inside = (min(max(x, low), high) for x in (*tries, least / 2 + most / 2))
    return next((x for x in inside if meets(target, x, (low, high))), None)
