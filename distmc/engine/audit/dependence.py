"""Tests that a series of samples is independent, which make no extra run.

Every order of independent samples is as likely as any other, whatever their law, and the tests
rest on that alone. Together they reject a sound series less than once in 10⁸ times.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from distmc.samples.outputs import Floats

_LEAST = 48
_LAGS = range(1, 9)
_BLOCKS = (2, 8, 32)
_NATS = 23.0  # Each statistic passes its limit with a chance of about e⁻²³, or 10⁻¹⁰.


def dependence(series: Floats, processes: NDArray[np.intp]) -> str | None:
    """What is wrong with the series, in words that follow "the samples", if anything.

    `processes` numbers the process that made each sample. It was chosen before the value was known.
    """
    if len(series) < _LEAST or series.min() == series.max():
        return None
    return _serial(series, processes) or _repeats(series)


def calls_differ(sizes: Floats, means: Floats, stds: Floats, kurtosis: float) -> bool:
    """Whether too many calls have a mean that is far from the others', whatever the tails.

    `kurtosis` is that of all their samples together. A call's mean is z standard errors out with a
    chance p of at most 1/z², and at most (3 + kurtosis/size)/z⁴, by Markov's inequality. So k of n
    calls are with a chance of about (e·n·p/k)ᵏ at most.
    """
    weights, n = sizes / sizes.sum(), len(sizes)
    with np.errstate(all="ignore"):
        gaps = means - means[0]
        gaps = np.abs(gaps - (weights * gaps).sum())
        unit = max(gaps.max(), stds.max())
        variance = (weights * ((gaps / unit) ** 2 + (stds / unit) ** 2)).sum()
        gaps = np.maximum(gaps - 2 * np.spacing(np.abs(means).max()), 0) / unit  # Less rounding.
        squares, k = np.sort(sizes * gaps**2 / variance)[::-1], np.arange(1, n + 1)
        odds = np.fmax(squares, squares**2 / (3 + kurtosis / sizes.min()))
        return bool((k * (np.log(k * odds / n) - 1) > _NATS + math.log(n)).any())


def _serial(series: Floats, processes: NDArray[np.intp]) -> str | None:
    n = len(series)
    ties = np.random.default_rng(n).random(n)  # With ties broken by lot, the ranks are a shuffle.
    scores = np.empty(n)
    scores[np.lexsort((ties, series))] = np.arange(n) - (n - 1) / 2
    scores /= math.sqrt((n * n - 1) / 12)
    for lag in _LAGS:
        correlation = float((scores[lag:] * scores[:-lag]).sum()) / n
        if abs(correlation) * math.sqrt(n) > math.sqrt(2 * _NATS):
            before = "the one before" if lag == 1 else f"the one {lag} before"
            return f"are each tied to {before} (a correlation of {correlation:.2f})"
    if _follow_their_process(scores, processes):
        return "differ from one process to another"
    for blocks in _BLOCKS:
        # Kruskal and Wallis's statistic, against Laurent and Massart's bound on a χ² tail.
        size, freedom = n // blocks, blocks - 1
        totals = scores[: size * blocks].reshape(blocks, size).sum(axis=1)
        if (totals**2).sum() / size > freedom + 2 * math.sqrt(freedom * _NATS) + 2 * _NATS:
            return "drift or shift as the run goes on"
    return None


def _follow_their_process(scores: Floats, processes: NDArray[np.intp]) -> bool:
    """Whether a process's earlier scores foretell its next.

    A process that draws slow samples makes fewer, so its total alone would not be a fair test.
    """
    order = np.argsort(processes, kind="stable")
    scores, firsts = scores[order], np.searchsorted(processes[order], processes[order])
    before = np.cumsum(scores) - scores
    guesses = (before - before[firsts]) / (np.arange(len(scores)) - firsts + 8)
    return bool((guesses * scores).sum() > math.sqrt(2 * _NATS * (1 + (guesses**2).sum())))


def _repeats(series: Floats) -> str | None:
    """Look for a stretch that occurs twice, although its values are too rare for that.

    Given how often each value occurs, one stretch copies another with a chance of at most the
    product of its values' frequencies among the other places.
    """
    n = len(series)
    _, codes, counts = np.unique(series, return_inverse=True, return_counts=True)
    length = 1
    while 8 * length <= n and len(np.unique(codes)) < len(codes):
        if length == 1:
            logs = np.concatenate([[0], np.cumsum(np.log(counts[codes]))])
        # Equal codes now mean equal stretches of twice the length.
        pairs = codes[:-length] * n + codes[length:]
        _, firsts, codes = np.unique(pairs, return_index=True, return_inverse=True)
        length *= 2
        nats = length * math.log(n - 2 * length) - (logs[length:] - logs[:-length])
        copies = np.arange(len(codes)) - firsts[codes] >= length
        if (copies & (nats > _NATS + 2 * math.log(n))).any():
            return f"repeat themselves: the same {length} values in a row occur twice"
    return None
