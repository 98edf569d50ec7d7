"""One interface, that of scipy's frozen distributions, to every law of one variable."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np


def as_frozen(candidate: Any) -> Any:
    """`candidate` with a frozen distribution's methods, or None if it is no distribution."""
    if callable(getattr(candidate, "rvs", None)):
        return candidate
    if all(callable(getattr(candidate, name, None)) for name in ("sample", "icdf")):
        return RandomVariable(candidate)
    return None


def plain_number(value: Any) -> Any:
    """A Python float, or an int, so that it prints as one. Anything else stays as it is."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)


def is_discrete(distribution: Any) -> bool:
    if isinstance(distribution, RandomVariable):
        return distribution.discrete
    return hasattr(getattr(distribution, "dist", distribution), "pmf")


def identity_of(distribution: Any) -> object:
    return distribution.identity() if isinstance(distribution, RandomVariable) else distribution


class RandomVariable:
    """One of scipy's newer objects, such as `scipy.stats.Normal(mu=10, sigma=2)`."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.discrete = any(c.__name__ == "DiscreteDistribution" for c in type(variable).__mro__)

    def __repr__(self) -> str:
        return str(self._variable)

    def identity(self) -> object:
        """The object itself changes as it caches its moments."""
        quantiles = self.ppf(np.array([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999]))
        return "variable", repr(self._variable), [f"{x:.6g}" for x in quantiles]

    def rvs(self, random_state: np.random.Generator) -> Any:
        value = self._variable.sample(rng=random_state)
        return int(value) if self.discrete and not np.ndim(value) else value

    def ppf(self, q: Any) -> Any:
        return self._variable.icdf(q)

    def cdf(self, x: Any) -> Any:
        return self._variable.cdf(x)

    def support(self) -> Any:
        return self._variable.support()

    def mean(self) -> float:
        return float(self._variable.mean())

    def std(self) -> float:
        return float(self._variable.standard_deviation())

    def stats(self, moments: str = "mv") -> tuple[float, ...]:
        names = {"m": "mean", "v": "variance", "s": "skewness", "k": "kurtosis"}
        return tuple(
            float(getattr(self._variable, name)()) - (3 if letter == "k" else 0)
            for letter, name in names.items()
            if letter in moments
        )


def of_column(column: Sequence[float]) -> Any:
    """The law of a column whose rows are equally likely."""
    from scipy import stats

    values, counts = np.unique(np.array(column, dtype=float), return_counts=True)
    return stats.rv_discrete(values=(values, counts / len(column)))
