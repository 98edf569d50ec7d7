"""The range, mean and standard deviation of each parameter, by which a user can spot a slip."""

from __future__ import annotations

import math
import warnings
from numbers import Real
from typing import Any, TypedDict

import numpy as np

from distmc.simulators.base import SampleFailed, Simulator

N_DRAWS = 500


class Summary(TypedDict):
    """A figure that does not exist is NaN. Unless `exact`, all are those of `N_DRAWS` draws."""

    min: float
    max: float
    mean: float
    std: float
    exact: bool


def summaries(simulator: Simulator) -> dict[str, Summary]:
    """A summary of each numeric parameter of a prepared simulator."""
    marginals = getattr(simulator, "marginals", dict)()
    found = {name: _exact(marginal) for name, marginal in marginals.items()}
    if unknown := [name for name, marginal in marginals.items() if _needs_draws(marginal)]:
        draws = _draws(simulator)
        found |= {name: _of_values([row[name] for row in draws], exact=False) for name in unknown}
    return {name: summary for name, summary in found.items() if summary}


def _needs_draws(marginal: Any) -> bool:
    return not isinstance(marginal, Real | str | np.ndarray | list | tuple) and not (
        hasattr(marginal, "support") and hasattr(marginal, "mean")
    )


def _exact(marginal: Any) -> Summary | None:
    if _needs_draws(marginal):
        return None
    if not hasattr(marginal, "support"):
        return _of_values(np.atleast_1d(marginal), exact=True)
    std = getattr(marginal, "std", None) or marginal.standard_deviation
    # scipy integrates some moments numerically, and warns of those that do not exist.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        low, high = marginal.support()
        return Summary(
            min=float(low),
            max=float(high),
            mean=float(marginal.mean()),
            std=float(std()),
            exact=True,
        )


def _draws(simulator: Simulator) -> list[dict[str, Any]]:
    rows = []
    for index in range(min(N_DRAWS, simulator.max_samples or N_DRAWS)):
        try:
            rows.append(simulator.inputs(0, index).parameters)
        except (SampleFailed, ArithmeticError, ValueError):
            continue  # The run reports such a sample, if it meets one.
    return rows


def _of_values(values: Any, exact: bool) -> Summary | None:
    array = np.asarray(values)
    if not array.size or array.dtype.kind not in "biuf":
        return None
    low, high = float(array.min()), float(array.max())
    with np.errstate(all="ignore"):
        mean, std = (low, 0.0) if low == high else (float(array.mean()), float(array.std()))
    return Summary(
        min=low, max=high, mean=mean, std=std if math.isfinite(std) else math.nan, exact=exact
    )
