"""Results with chosen figures, for the states that a real run reaches only by luck."""

import dataclasses
import math

import numpy as np

from distmc.methods.sequential import Sequential
from distmc.result import Extremes, Histogram, Milestone, Result
from distmc.samples.outputs import Layout

HOSTILE = r"""</script><img src=x> $$x^2$$ \(y\) &lt; {{ 7 }} @x [b]"'"""


def made_up(mean=1.0031, width=0.00985, **changes):
    """A converged result whose outputs have the given means, and all the same half-width."""
    layout = Layout.of(mean)
    means = np.array(layout.row(mean), dtype=float)

    def shaped(values):
        return layout.shaped(np.broadcast_to(values, means.shape).tolist())

    def milestone(n):
        reach = width * math.sqrt(4660 / n) if n > 464 else math.inf
        rows = (tuple(row.tolist()) for row in (means, means - reach, means + reach))
        return Milestone(n, n, n / 1000, *rows)

    spread = 20 * width if math.isfinite(width) else 1.0
    bins = [
        Histogram((m - spread, m, m + spread), (2330, 2330)) for m in np.nan_to_num(means).tolist()
    ]
    result = Result(
        mean=shaped(means),
        half_width=shaped(width),
        interval=(shaped(means - width), shaped(means + width)),
        std=shaped(spread),
        std_error=shaped(spread / 68),
        kurtosis=shaped(4.5),
        status="converged",
        guaranteed=True,
        assumption="kurtosis ≤ 50",
        kurtosis_max=50.0,
        n_samples=4660,
        n_pilot=150,
        n_evaluated=4660,
        n_failed=0,
        audited=True,
        n_forecast=4660,
        simulator="model.py:simulate",
        seed=7,
        alpha=0.05,
        abs_tol=0.01,
        rel_tol=0.0,
        method=Sequential(),
        max_samples=None,
        max_time=None,
        versions={"distmc": "0.1.0"},
        elapsed=4.66,
        workers=2,
        warnings=(),
        doubts=(),
        history=tuple(map(milestone, (8, 64, 512, 1024, 2048, 4660))),
        histogram=tuple(bins) if layout.kind == "array" else layout.shaped(bins),
        extremes=Extremes(shaped(means - spread), shaped(means + spread), shaped(3), shaped(5)),
    )
    return dataclasses.replace(result, **changes)


def unbounded(mean=1.0031, **changes):
    """A run that a budget ended before anything could be proved."""
    short = {"status": "max_samples", "guaranteed": False, "n_samples": 100, "n_pilot": 0}
    return made_up(mean, math.inf, **short | changes)


def empty(**changes):
    """A snapshot from before the first sample."""
    unknown = dict.fromkeys(["std", "std_error", "kurtosis"], math.nan)
    counts = {"n_samples": 0, "n_evaluated": 0, "n_forecast": None, "elapsed": 0.0}
    nothing = {"history": (), "histogram": None, "extremes": None, "status": "running"}
    return unbounded(
        math.nan, interval=(-math.inf, math.inf), **unknown | counts | nothing | changes
    )
