"""The range, mean and standard deviation of each parameter, by which a user can spot a slip."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection
from typing import Any, TypedDict

import numpy as np

from distmc.simulators.base import Simulator

N_DRAWS = 500


class Summary(TypedDict):
    """A figure that does not exist is NaN. Unless `exact`, all are those of `N_DRAWS` draws."""

    min: float
    max: float
    mean: float
    std: float
    exact: bool


def summaries(simulator: Simulator, without: Collection[str] = ()) -> dict[str, Summary]:
    """A summary of each parameter that is a number. `without` are to be given other values."""
    parameters = simulator.parameters
    if without:  # NaN spreads to all that is derived from them.
        parameters = parameters.overridden(dict.fromkeys(without, math.nan))
    marginals = parameters.marginals
    draws: list[dict[str, Any]] = []
    found = {}
    for name in parameters.names:
        if name in parameters.constants:
            summary = _of_values([parameters.constants[name]], exact=True)
        elif all(hasattr(marginals.get(name), method) for method in ("support", "mean", "std")):
            summary = _of_law(marginals[name])
        else:
            draws = draws or [parameters.values(0, index) for index in range(N_DRAWS)]
            summary = _of_values([values[name] for values in draws], exact=False)
        if summary:
            found[name] = summary
    return found


def _of_law(law: Any) -> Summary:
    # scipy integrates some moments numerically, and warns of those that do not exist.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        low, high, mean, std = map(float, [*law.support(), law.mean(), law.std()])
    return Summary(min=low, max=high, mean=mean, std=std, exact=True)


def _of_values(values: list[Any], exact: bool) -> Summary | None:
    # The run reports a sample whose value is not finite, if it meets one.
    array = np.array([v for v in values if isinstance(v, int | float) and abs(v) < 1e308], float)
    if not array.size:
        return None
    low, high = float(array.min()), float(array.max())
    with np.errstate(all="ignore"):
        mean, std = (low, 0.0) if low == high else (float(array.mean()), float(array.std()))
    return Summary(
        min=low, max=high, mean=mean, std=std if math.isfinite(std) else math.nan, exact=exact
    )
