"""What `Sequential` and `Bounded` share: bet on block after block until the tolerance is met.

Each bound has its own share of alpha, fixed before any sample, and all of them hold together. So
the samples may choose when to stop, and an interval may take the best of each.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from distmc.methods import advice
from distmc.methods.anytime import outlook
from distmc.methods.anytime.blocks import Floats, Frame, by_output
from distmc.methods.anytime.hedged import HedgedBound
from distmc.methods.anytime.moment import Early, Finding, Moment, Parts
from distmc.methods.anytime.proved.ledger import Ledger
from distmc.methods.anytime.proved.wealth import Game
from distmc.methods.anytime.strategy.browne import Timing
from distmc.methods.anytime.strategy.gambler import Gambler
from distmc.methods.anytime.tolerances import Tolerances
from distmc.methods.base import Goal, Report
from distmc.methods.search import NEVER
from distmc.samples.sums import Sums

PILOT_SHARE = 32
"""A pilot has about 1/32 as many samples as are planned to follow it."""

_FIRST_BET = 8
_SOONEST = 0.85  # Of the deadline. Before that, no interval is worth working out.


class AnytimeRule(ABC):
    """A `Rule`. Floats may overflow in it, and what is infinite or NaN claims nothing."""

    assumption: str
    kurtosis_max: float | None = None
    provable = 1
    """Nothing is proved with fewer successful samples."""
    level: float
    """The hedged bound's share of alpha, for one side of one output."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.advice = advice.Advice(goal)
        self.warnings = self.advice.warnings
        self.outputs = [target.output for target in goal.targets]
        self.tolerances = Tolerances(goal.targets)
        self.has_tolerance = goal.has_tolerance
        self.open_ended = not self.has_tolerance and goal.max_samples is None
        """Only the clock will end the run, so there is no deadline to bet for."""
        self.earliest = 1
        """No run can converge with fewer samples."""
        self._index = 0
        self._now: Moment | None = None  # At the last look, if some sample has succeeded.
        self._met: Finding | None = None
        self._horizon: int | None = None
        self._reported: tuple[tuple[int, int], Report] | None = None
        self._next_review = 32
        self._stop = self.look_from(_FIRST_BET)
        if 2 * self._stop > goal.budget > 2 * _FIRST_BET:
            # One large batch would leave few samples to bet on, or none, so cut it.
            self._stop = min(self._stop, max(32, math.ceil(goal.budget / (PILOT_SHARE + 1))))

    @abstractmethod
    def players(self, frame: Frame) -> tuple[Game, Gambler]: ...

    @abstractmethod
    def early(self, now: Moment) -> Early | None:
        """None while nothing can be proved."""

    @abstractmethod
    def maybe_zero(self, now: Moment) -> list[int]:
        """The outputs for which it is time to warn that the mean may be zero."""

    def doubts(self, total: Sums) -> tuple[str, ...]:
        return ()

    def mean_errors(self, now: Moment) -> Floats:
        """Roughly how far the means may yet move."""
        return now.seen.std / math.sqrt(now.seen.n)

    def look_from(self, index: float) -> int:
        """The first look at or after `index`. The end of the budget is one."""
        budget = self.goal.budget
        if index >= budget:
            return budget
        return min(self.goal.cells.next_look(math.ceil(index) - 1), budget)

    def look_after(self, now: Moment, successes: float) -> int:
        """The first look by which about so many more samples will have succeeded."""
        return self.look_from(now.stop + max(1, now.as_index(successes)))

    def remaining(self, now: Moment) -> int:
        """The successful samples that the rest of the budget should yield."""
        return max(1, (self.goal.budget - now.stop) * now.seen.n // now.stop)

    def ask(self) -> int | None:
        return None if self._met or self._index >= self.goal.budget else self._stop

    def tell(self, total: Sums) -> None:
        self._index, self._horizon = self._stop, None
        if not total.n:
            self._stop = self.look_from(self._index + 1)
            return
        with np.errstate(all="ignore"):
            now = self._moment(self._index, total)
            if now.open_block is not None:
                now.parts.ledger.settle(now.open_block)
            self._now = now = now._replace(open_block=None)
            self.examine(now)
            if self.ask() is not None:
                self._stop = self.advance(now)
                if self.has_tolerance and total.n >= self._next_review:
                    self._next_review = total.n * 3 // 2
                    self._review(now)

    def examine(self, now: Moment) -> None:
        """See whether the tolerance is met at a look."""
        too_soon = now.seen.n < _SOONEST * now.deadline and now.stop < self.goal.budget
        if self.has_tolerance and not too_soon:
            self.accept(self._best(now))

    def accept(self, finding: Finding | None) -> bool:
        """End the run with a finding, if it meets the tolerance."""
        if finding and self.has_tolerance and self.tolerances.met(finding.means, finding.limits):
            self._met = finding
        return self._met is not None

    def advance(self, now: Moment) -> int:
        """Bet on the next block, and return the index at which it ends."""
        if self.open_ended:
            return self.goal.budget
        _, gambler, ledger, _ = now.parts
        n, at_budget = now.seen.n, now.seen.n + self.remaining(now)
        deadline, final = min(now.deadline, at_budget), at_budget <= now.deadline
        stop = self.look_after(now, gambler.block_length(ledger, n, deadline, final))
        timing = Timing(n, max(1, (stop - now.stop) * n // now.stop), deadline, final)
        gambler.bet(ledger, now.seen, timing, self.tolerances.widths(now.means))
        return stop

    def horizon(self) -> int:
        if not self.has_tolerance:
            return self.goal.budget
        if self._horizon is None:
            # However the forecast errs, the run cannot get far beyond the evidence for it.
            with np.errstate(all="ignore"):
                reach = min(self._cautious_forecast(), 32 * self._index)
            self._horizon = max(self.look_from(max(reach, self.earliest)), self._stop)
        return self._horizon

    def goes_on(self, missing: int) -> bool:
        """A guess: the last look would not have ended the run with so many more samples in it."""
        if (now := self._now) is None or self.ask() is None:
            return False
        if outlook.is_early(now, missing):
            return True
        with np.errstate(all="ignore"):
            finding = self._best(now)
            return finding is not None and outlook.is_wide(now, finding, self.tolerances, missing)

    def report(self, stop: int, total: Sums) -> Report:
        if (known := self._reported) is None or known[0] != (stop, self._index):
            known = self._reported = (stop, self._index), self._report(stop, total)
        return known[1]

    def _report(self, stop: int, total: Sums) -> Report:
        finding, forecast, now = self._met, stop if self._met else NEVER, self._now
        if self._now is not None and total.n < self.provable:
            forecast = max(self._forecast(self._now), stop + 1)
        elif total.n and not finding:
            with np.errstate(all="ignore"):
                now = self._moment(stop, total)
                finding, forecast = self.finding(now), self._forecast(now)
        intervals, doubts = {}, self.doubts(total)
        if finding and now:
            doubts += self._contradiction(finding, now)
            lows, highs = finding.limits[0, :, 0], 0.0 - finding.limits[1, :, 0]
            ends = zip(lows.tolist(), highs.tolist(), strict=True)
            intervals = dict(zip(self.outputs, ends, strict=True))
        return Report(
            n_pilot=finding.n_pilot if finding else 0,
            averaged=total - finding.pilot if finding else total,
            intervals=intervals,
            proved=finding is not None,
            converged=self._met is not None,
            n_forecast=forecast if forecast < NEVER else None,
            doubts=doubts,
            assumption=self.assumption,
            kurtosis_max=self.kurtosis_max,
        )

    def _contradiction(self, finding: Finding, now: Moment) -> tuple[str, ...]:
        """Bets that win against the mean itself, from both sides, leave an absurd interval."""
        widths = -finding.limits[0] / 2 - finding.limits[1] / 2
        usual = -NormalDist().inv_cdf(self.level) / math.sqrt(now.seen.n) * now.seen.std[0]
        absurd = np.flatnonzero(widths < usual / 4).tolist() if self.level < 0.1 else []
        return advice.drift_doubt(self.goal, [self.outputs[place] for place in absurd])

    def predict(self, means: Sequence[float], stds: Sequence[float]) -> float:
        """The median length of a run with no budget, given each output's mean and deviation."""
        frame = Frame(self.outputs, [float(means[output]) for output in self.outputs])
        gambler, std = self.players(frame)[1], by_output([stds[o] for o in self.outputs])
        with np.errstate(all="ignore"):
            widths = self.tolerances.before_rounding(frame.origin)
            plain, deadline = (
                outlook.gaussian(gambler, std, widths, batch)
                for batch in (None, self.goal.cells.batch)
            )
        return self.without_bets(plain) or gambler.typical(deadline)

    def without_bets(self, deadline: float) -> float | None:
        """The length of a new run with this deadline, if it would do better not to bet."""
        return None

    def finding(self, now: Moment) -> Finding | None:
        """What to report of a run that has not converged."""
        return self._best(now)

    def clipped(self, limits: Floats) -> Floats:
        return limits

    def needed(self, now: Moment) -> float:
        """A forecast of the successful samples that the tolerance needs."""
        return max(now.parts.gambler.typical(now.deadline), outlook.overdue(now))

    def _best(self, now: Moment) -> Finding | None:
        """The early bound's limits, as far as the hedged bound improves them."""
        if (early := self.early(now)) is None:
            return None
        (frame, _, ledger, hedged), limits = now.parts, early.limits
        if ledger.used or ledger.waiting:
            limits = hedged.limits(limits, now.seen.mean, early.norm, now.open_block)
        # The early bound may have left out the first samples, but the interval holds the estimate.
        means = frame.means(now.total)
        limits = self.clipped(np.minimum(frame.absolute(limits), means))
        return Finding(means, limits) if np.isfinite(limits).all() else None

    def _moment(self, index: int, total: Sums) -> Moment:
        if (last := self._now) is None:
            frame = Frame(self.outputs, [total[output].mean for output in self.outputs])
            game, gambler = self.players(frame)
            ledger = Ledger(game)
            parts = Parts(frame, gambler, ledger, HedgedBound(ledger, self.level))
        elif total.n == last.total.n:
            return last._replace(stop=index)
        else:
            parts = last.parts
        block = parts.frame.block(total, last.total if last else Sums())
        seen = last.seen.merged(block) if last else block
        means = parts.frame.origin + seen.mean
        deadline, hardest = math.inf, 0
        if self.has_tolerance:
            widths = self.tolerances.before_rounding(means)
            deadline, hardest = outlook.latest(parts.gambler, seen, widths, self.goal.cells.batch)
            deadline *= parts.gambler.delay(parts.ledger, seen, deadline, hardest)
        return Moment(index, total, parts, seen, block, means, deadline, hardest)

    def _forecast(self, now: Moment) -> int:
        """The index at which the tolerances should be met, budget or no budget; or `NEVER`."""
        if not self.has_tolerance or now.seen.n < 2:
            return NEVER
        return max(now.stop + 1, int(min(now.as_index(self.needed(now)), NEVER)))

    def _cautious_forecast(self) -> float:
        """An index that the run will very likely reach."""
        if (now := self._now) is None or now.seen.n < _FIRST_BET:
            return 2 * self._index
        return now.as_index(outlook.cautious(now, self.tolerances, self.mean_errors(now)))

    def _review(self, now: Moment) -> None:
        if not self.tolerances.before_rounding(now.means).all():
            self.advice.check_spacing(now.total)
        if self.tolerances.any_relative:
            self.advice.near_zero(self.maybe_zero(now), now.seen.n)
        forecast = self._forecast(now)
        if forecast > self.goal.budget and self._cautious_forecast() > self.goal.budget:
            self.advice.check_forecast(forecast)
