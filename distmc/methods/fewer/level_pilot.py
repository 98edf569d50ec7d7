"""The pilot of a multilevel run: every level on the same randomness, the cheaper ones for longer.

That shows the variance of the difference between any two levels, and so which to leave out. Its
samples are used for nothing else.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from distmc.methods.base import Goal, Method
from distmc.methods.bounded import Bounded
from distmc.methods.fewer import limits
from distmc.methods.fewer.allocation import Allocation, Difference, Pair, allocate
from distmc.methods.fewer.pricing import Pricing
from distmc.methods.fewer.watch import reach
from distmc.methods.search import NEVER
from distmc.samples.outputs import Floats

_FIRST, _GROWTH = 24, 4
_SHARE = 0.04  # Of a level's forecast runs.
_RUNS_PER_KURTOSIS = 80  # These give a variance to about a ninth.
_LARGEST, _MAX_VALUES = 1 << 14, 1 << 22  # Of a level's pilot, and of one combined sample.
_RARE = 3  # A difference that has varied fewer times than this may have jumps still unseen.
_ROUNDING = 1e-12


def method_for(method: Method, goal: Goal, count: int) -> Method:
    """The method for a sum of `count` terms: one level, and differences between levels."""
    if not isinstance(method, Bounded) or count == 1:
        return method
    known = limits.limits_of(method, goal.layout)
    reach = {j: (count - 1) * (high - low) for j, (low, high) in enumerate(known)}
    return limits.widened(method, goal.layout, {j: (-r, r) for j, r in reach.items()})


class LevelPilot:
    """Asks for runs in stages. Once `ask` is None, `allocation` is final.

    `lengths` are the most runs that each level can give to one lane, where that is limited.
    """

    def __init__(
        self,
        method: Method,
        goal: Goal,
        costs: Sequence[float],
        corrections: bool,
        lengths: Sequence[int | None],
    ) -> None:
        self._goal, self._costs, self._corrections = goal, costs, corrections
        self._lengths = [NEVER if length is None else length for length in lengths]
        self._outputs = [target.output for target in goal.targets]
        self._pricing = cache(lambda count: Pricing(method_for(method, goal, count), goal))
        self._bounded = isinstance(method, Bounded)
        self._largest = min(_LARGEST, _MAX_VALUES // len(goal.layout), *self._lengths)
        self.sizes = [max(2, min(_FIRST, goal.budget, self._largest))] * len(costs)
        """The runs of each level so far, with those that are asked for."""
        self._done = False
        self.allocation: Allocation | None = None
        self.lead = self._outputs[0]
        """The output that is hardest to estimate."""
        self.n_without = NEVER
        """The samples that the finest level alone is forecast to need."""

    def ask(self) -> list[int] | None:
        """The runs that are needed next of each level, in all."""
        return None if self._done else self.sizes

    def tell(self, rows: Sequence[Floats]) -> None:
        """Take each level's rows so far. A finer level must have no more than a coarser one."""
        levels = [each[:, self._outputs] for each in rows]
        if self._corrections:
            levels = [sum((y[: len(z)] for y in levels[:k]), z) for k, z in enumerate(levels)]
        means, stds, units = self._scales(levels)
        differences = list(self._differences([level / units for level in levels]))

        def forecast(variances: Floats, count: int) -> int:
            j = int(variances.argmax())
            figures = {self._outputs[j]: (float(means[j]), math.sqrt(variances[j]) * units[j])}
            return self._pricing(count if self._bounded else 1).runs(figures)

        bound = self._pricing(1).kurtosis_max or math.inf
        spread = 0.0 if self._bounded else float((stds / units).max())
        self.allocation = allocate(
            differences, forecast, bound, reach(self._goal), self._costs[-1], spread
        )
        self.lead = self._outputs[int(self.allocation.variances.argmax())]
        self.n_without = forecast(np.square(stds / units), 1)
        sizes = self._wanted(self.allocation, differences, list(map(len, rows)))
        self._done = all(new < 1.5 * len(old) for new, old in zip(sizes, rows, strict=True))
        self.sizes = list(map(len, rows)) if self._done else sizes

    def twin(self, rows: Sequence[Floats]) -> int | None:
        """A coarser level that has equalled the finest exactly, on values that all differ."""
        *coarser, finest = rows
        if (
            self._corrections
            or len(finest) < _FIRST
            or len(np.unique(finest, axis=0)) < len(finest)
        ):
            return None
        same = (k for k, each in enumerate(coarser) if np.array_equal(each[: len(finest)], finest))
        return next(same, None)

    def calls(self) -> list[int]:
        """The runs of each level that the allocation is forecast to take, with the first stage."""
        assert self.allocation is not None
        calls = [_FIRST] * len(self._costs)
        for pair, runs in self.allocation.runs.items():
            for level in pair.levels:
                calls[level] += runs * self.allocation.n_samples
        return calls

    def _scales(self, levels: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
        """The finest level's mean and deviation, and the unit in which to compare the targets."""
        size = np.max([np.abs(level).max(axis=0) for level in levels], axis=0)
        size[size == 0] = 1
        # Start from whichever level's many runs tell most about the finest.
        finest, guesses = levels[-1] / size, []
        for level in (level / size for level in levels):
            gap = finest - level[: len(finest)]
            error = np.sqrt(level.var(axis=0) / len(level) + gap.var(axis=0) / len(gap))
            variance = level.var(axis=0) + finest.var(axis=0) - level[: len(gap)].var(axis=0)
            guesses.append([error, level.mean(axis=0) + gap.mean(axis=0), variance])
        table = np.array(guesses)
        error, mean, variance = table[table[:, 0].argmin(axis=0), :, np.arange(len(size))].T
        # A mean that may be near zero would ask for vast samples, so err towards a large one.
        means = np.copysign(np.abs(mean) + error, mean) * size
        stds = np.sqrt(np.where(variance > 0, variance, finest.var(axis=0))) * size
        widths = np.array(list(map(self._pricing(1).width, self._outputs, means.tolist())))
        units = np.where(widths > 0, widths, np.where(stds > 0, stds, size))
        return means, stds, np.maximum(units, 1e-30 * size)

    def _differences(self, levels: Sequence[Floats]) -> Iterator[Difference]:
        floor = self._pricing(1).floor
        jumps = levels[0].var(axis=0)
        for fine, level in enumerate(levels):
            before = fine - 1 if fine else None
            for after in [before] if self._corrections else [None, *range(fine)]:
                values = level if after is None else level - levels[after][: len(level)]
                variances, kurtoses = _moments(values)
                if after is not None:
                    # Levels that nearly always agree, as on a pass or a fail, differ by a jump
                    # when they do not. Allow for one more than has been seen.
                    seen, jump = _jumps(values, np.abs(level).max(axis=0), jumps)
                    jumps, rare = jump if after == before else jumps, seen < _RARE
                    variances = np.where(rare, jump * (seen + 1) / len(values), variances)
                    kurtoses = np.where(rare, len(values) / (seen + 1), kurtoses)
                pair = Pair(fine, None if self._corrections else after)
                most = min(
                    _MAX_VALUES // len(self._goal.layout),
                    *(max(1, self._lengths[k] // (4 * floor)) for k in pair.levels),
                )
                cost = sum(self._costs[k] for k in pair.levels)
                yield Difference(pair, after, cost, variances, kurtoses, most)

    def _wanted(
        self, allocation: Allocation, differences: Sequence[Difference], sizes: list[int]
    ) -> list[int]:
        """Enough runs of each level to know its variance, while that is a small part of the run."""
        samples = min(allocation.n_samples, reach(self._goal))
        for difference in differences:
            if runs := allocation.runs.get(difference.pair):
                fine, enough = difference.pair.fine, _RUNS_PER_KURTOSIS * difference.kurtoses.max()
                most = min(_SHARE * samples * runs, enough, _GROWTH * sizes[fine], self._largest)
                sizes[fine] = max(sizes[fine], int(most))
        return [max(sizes[level:]) for level in range(len(sizes))]


def _moments(values: Floats) -> tuple[Floats, Floats]:
    """Each column's variance, raised by its standard error, and its kurtosis."""
    squares = np.square(values - values.mean(axis=0))
    variances = squares.mean(axis=0)
    kurtoses = np.square(squares / np.where(variances > 0, variances, 1)).mean(axis=0)
    kurtoses = np.maximum(kurtoses, 3)
    return variances * (1 + np.sqrt((kurtoses - 1) / len(values))), kurtoses


def _jumps(values: Floats, sizes: Floats, otherwise: Floats) -> tuple[Floats, Floats]:
    """How often each column leaves its usual value by more than rounding, and the mean square."""
    steps = values - np.median(values, axis=0)
    seen = (np.abs(steps) > _ROUNDING * sizes).sum(axis=0)
    return seen, np.where(seen, np.square(steps).sum(axis=0) / np.maximum(seen, 1), otherwise)
