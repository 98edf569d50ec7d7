"""How far along a run is, how fast it goes and when it should end."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from distmc.display import formatting
from distmc.methods.base import DEFAULT_BUDGET

if TYPE_CHECKING:
    from distmc.result import Result

SHARE_OF_CPU = 0.02
"""How much of one core a live display may spend on snapshots and drawing."""


def pause_after(start: float, least: float) -> float:
    """Seconds to rest after an update that began when `time.thread_time()` was `start`."""
    return max(least, min((time.thread_time() - start) / SHARE_OF_CPU, 60))


@dataclass(frozen=True)
class Pace:
    """A run's progress. What cannot be told yet is None."""

    total: int | None
    fraction: float | None
    per_second: float | None
    seconds_left: float | None
    timed: bool = False
    """The fraction is of the time limit, which looks like coming before the last sample."""

    @classmethod
    def of(cls, result: Result) -> Pace:
        total, speed = result.max_samples, _recent_rate(result)
        if result.n_forecast is not None:
            total = max(result.n_samples, min(result.n_forecast, total or DEFAULT_BUDGET))
        shares, waits = [], []
        if total:
            shares.append(result.n_samples / total)
            if speed:
                waits.append((total - result.n_samples) / speed)
        if result.max_time:
            shares.append(result.elapsed / result.max_time)
            waits.append(result.max_time - result.elapsed)
        if result.status == "converged":
            return cls(None, 1.0, speed, None)
        fraction = min(max(shares), 1.0) if shares else None
        left = min(waits) if waits and result.status == "running" else 0
        timed = bool(result.max_time) and shares[-1] >= shares[0]
        return cls(None if timed else total, fraction, speed, left if left > 0 else None, timed)

    @property
    def percent(self) -> str:
        if self.fraction is None:
            return ""
        return f"{int(100 * self.fraction)}%{' of the time' if self.timed else ''}"


def facts(result: Result, pace: Pace) -> list[str]:
    """The figures beside a progress bar, the most wanted first."""
    samples = formatting.count(result.n_samples, "sample")
    if pace.total and pace.total > result.n_samples:
        about = "" if pace.total == result.max_samples else "~"
        samples = f"{result.n_samples:,} of {about}{formatting.count(pace.total, 'sample')}"
    timing = f"{formatting.duration(result.elapsed)} elapsed"
    if pace.seconds_left:
        timing = f"{formatting.duration(max(1, round(pace.seconds_left)))} left"
    workers = formatting.count(result.workers, "worker") if result.workers else ""
    if result.status == "running" and not (result.workers or result.n_evaluated):
        workers = "waiting for workers"
    speed = formatting.rate(pace.per_second) if pace.per_second else ""
    return [fact for fact in (samples, timing, speed, workers) if fact]


def _recent_rate(result: Result) -> float | None:
    """Over about the last quarter of the call. Samples read from a checkpoint do not count."""
    since, before = 0.0, 0
    for milestone in reversed(result.history):
        enough = milestone.n_evaluated <= result.n_evaluated - max(10, 4 * result.workers)
        if enough and milestone.elapsed <= 0.75 * result.elapsed:
            since, before = milestone.elapsed, milestone.n_evaluated
            break
    if result.n_evaluated <= before or result.elapsed <= since:
        return None
    return (result.n_evaluated - before) / (result.elapsed - since)
