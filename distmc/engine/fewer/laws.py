"""The factors of scipy's distributions, and of others with their methods."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from distmc.methods.fewer.screening import follows
from distmc.methods.fewer.variables import Factors, Unusable, tabulate
from distmc.samples import stream
from distmc.samples.outputs import Floats
from distmc.simulators.distributions import is_discrete

_DRAWS, _SLOW_DRAWS, _ALL_DRAWS = 1 << 16, 1 << 10, 1 << 21


def factors_of(laws: Sequence[Any], ranked: bool) -> list[Factors]:
    """Those of each law. With `ranked` they take ranks, and None stands for the unit interval."""
    distinct = {id(law): law for law in laws}
    size = max(_SLOW_DRAWS, min(_DRAWS, _ALL_DRAWS // len(distinct)))
    made = {key: _factors(law, ranked, size) for key, law in distinct.items()}
    return [made[id(law)] for law in laws]


def _factors(law: Any, ranked: bool, size: int) -> Factors:
    # scipy warns of quantiles far in the tails, and a user's class may refuse them, or arrays.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        if ranked:
            quantiles = np.asarray if law is None else getattr(law, "ppf", None) or law.icdf
            return tabulate(quantiles, None, _searches(law))
        factors = tabulate(law.ppf, law.cdf, _searches(law))
        if follows(_draws(law, size), factors, law.cdf):
            return factors
    return Unusable()


def _draws(law: Any, size: int) -> Floats:
    """The same ones in every run."""
    rng = stream.keyed_generator(0, "screening")
    # scipy compares each draw from a table with all its values.
    table = len(getattr(getattr(law, "dist", law), "xk", ())) or 1
    size = _SLOW_DRAWS if _searches(law) else max(1, min(size, 8 * _ALL_DRAWS // table))
    try:
        return np.asarray(law.rvs(size=size, random_state=rng), float).reshape(size)
    except (TypeError, ValueError):  # It need only give one at a time.
        return np.array([law.rvs(random_state=rng) for _ in range(2 * _SLOW_DRAWS)], float)


def _searches(law: Any) -> bool:
    """Whether it is a continuous law of scipy's with no formula for its quantiles."""
    method = getattr(type(getattr(law, "dist", law)), "_ppf", None)
    return getattr(method, "__qualname__", "") == "rv_continuous._ppf" and not is_discrete(law)
