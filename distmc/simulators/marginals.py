"""An integrand's domain: the map from the unit cube, by each marginal's inverse CDF.

The commonest families are reduced to their parameters. Their columns are then mapped in one
call, and a simulator process need not import scipy.stats to unpickle them.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from distmc.checks import whole_number
from distmc.samples.outputs import Floats
from distmc.simulators.base import SampleFailed
from distmc.simulators.distributions import as_frozen

MAX_DIMENSION = 1 << 20


def _uniform(u: Floats, shapes: Floats) -> Floats:
    return u


def _normal(u: Floats, shapes: Floats) -> Floats:
    from scipy.special import ndtri

    ndtri(u, out=u)
    return u


def _lognormal(u: Floats, shapes: Floats) -> Floats:
    return np.exp(shapes * _normal(u, shapes))


def _exponential(u: Floats, shapes: Floats) -> Floats:
    return -np.log1p(-u)


_STANDARD: dict[str, Callable[[Floats, Floats], Floats]] = {
    "uniform": _uniform,
    "norm": _normal,
    "lognorm": _lognormal,
    "expon": _exponential,
}
"""The inverse CDF at loc = 0 and scale = 1, by scipy's name. It may overwrite its argument."""


class _Family(NamedTuple):
    """The columns whose marginals are of one family in `_STANDARD`, and their parameters."""

    name: str
    columns: list[int]
    shapes: Floats
    locs: Floats
    scales: Floats

    def marginals(self) -> list[Any]:
        from scipy import stats

        family = getattr(stats, self.name)
        frozen = functools.cache(lambda *row: family(*row[0 if family.shapes else 1 :]))
        return list(map(frozen, self.shapes, self.locs, self.scales))

    def quantiles(self, u: Floats) -> Floats:
        x = _STANDARD[self.name](u, self.shapes)
        if (self.scales != 1).any():
            x *= self.scales
        if self.locs.any():
            x += self.locs
        return x


class _Distribution(NamedTuple):
    """The columns that share any other distribution."""

    marginal: Any
    columns: list[int]

    def marginals(self) -> list[Any]:
        return [as_frozen(self.marginal) or self.marginal] * len(self.columns)

    def quantiles(self, u: Floats) -> Floats:
        with np.errstate(over="ignore"):
            x = np.asarray(_inverse_cdf(self.marginal)(u), np.float64)
        if np.isfinite(x).all():
            return x
        if np.isnan(x).any():
            raise SampleFailed(
                f"has no coordinate {self.columns[0]}: the inverse CDF of "
                f"domain[{self.columns[0]}] gave nan at {float(u[np.isnan(x)][0])!r}"
            )
        return np.clip(x, -sys.float_info.max, sys.float_info.max)


class Domain:
    """The unit cube of a dimension, or a product of distributions."""

    def __init__(self, domain: int | Sequence[Any]) -> None:
        self._groups: list[_Family | _Distribution] = []
        if isinstance(domain, list | tuple) or (isinstance(domain, np.ndarray) and domain.ndim):
            self.dimension = len(domain)
            if not self.dimension:
                raise ValueError("domain is empty; give one distribution for each dimension")
            self._groups = _grouped(domain)
        elif isinstance(domain, int | float | np.number):
            self.dimension = whole_number("domain", domain, least=1)
        else:
            raise TypeError(
                "domain must be the dimension of the unit cube, or a list with one frozen scipy "
                f"distribution for each dimension, not {domain!r:.80}"
            )
        if self.dimension > MAX_DIMENSION:
            raise ValueError(
                f"domain must have at most {MAX_DIMENSION:,} dimensions, not {self.dimension:,}"
            )

    def identity(self) -> object:
        return self.dimension, [tuple(group) for group in self._groups]

    def marginals(self) -> list[Any] | None:
        by_column = {
            column: marginal
            for group in self._groups
            for column, marginal in zip(group.columns, group.marginals(), strict=True)
        }
        return [by_column[column] for column in sorted(by_column)] or None

    def mapped(self, unit: Floats) -> Floats:
        """The finite points that correspond to points of the open cube, which it overwrites."""
        if len(self._groups) == 1:
            return np.ascontiguousarray(self._groups[0].quantiles(unit))
        for group in self._groups:
            unit[:, group.columns] = group.quantiles(unit[:, group.columns])
        return unit


def _grouped(marginals: Sequence[Any]) -> list[_Family | _Distribution]:
    shared: dict[int, _Distribution] = {}
    for column, marginal in enumerate(marginals):
        if id(marginal) not in shared:
            _check(f"domain[{column}]", marginal)
        shared.setdefault(id(marginal), _Distribution(marginal, [])).columns.append(column)
    others = []
    families: dict[str, dict[int, tuple[float, float, float]]] = {}
    for group in shared.values():
        if parameters := _parameters(group.marginal):
            family = families.setdefault(group.marginal.dist.name, {})
            family.update(dict.fromkeys(group.columns, parameters))
        else:
            others.append(group)
    return [
        _Family(name, sorted(family), *np.array([family[j] for j in sorted(family)]).T.copy())
        for name, family in families.items()
    ] + others


def _inverse_cdf(marginal: Any) -> Any:
    return getattr(marginal, "ppf", None) or getattr(marginal, "icdf", None)


def _is_scipy_family(candidate: object) -> bool:
    """Whether this is a family such as `scipy.stats.norm` itself, and not a subclass of one."""
    stats = sys.modules.get("scipy.stats")
    return type(candidate) is type(getattr(stats, str(getattr(candidate, "name", "")), ...))


def _check(name: str, marginal: Any) -> None:
    if _is_scipy_family(marginal):
        raise TypeError(
            f"{name} is not frozen; give it its parameters, as in scipy.stats.{marginal.name}(...)"
        )
    if isinstance(marginal, type) or not callable(_inverse_cdf(marginal)):
        raise TypeError(
            f"{name} must be a frozen scipy distribution of one variable, such as "
            f"scipy.stats.norm(0, 1) or scipy.stats.uniform(low, high - low), not {marginal!r:.80}"
        )
    with np.errstate(all="ignore"):
        median = _inverse_cdf(marginal)(0.5)
    if np.ndim(median):
        raise ValueError(f"{name} has array parameters; give each dimension its own distribution")
    if not math.isfinite(median):
        raise ValueError(f"{name} has invalid parameters: its median is {median}")


def _parameters(marginal: Any) -> tuple[float, float, float] | None:
    """The shape, loc and scale of a marginal that `_STANDARD` covers."""
    family: Any = getattr(marginal, "dist", None)
    if not _is_scipy_family(family) or family.name not in _STANDARD:
        return None
    names = ("s", "loc", "scale") if family.shapes else ("loc", "scale")
    given = dict(zip(names, marginal.args, strict=False)) | marginal.kwds
    shape, loc, scale = (float(given.get(*item)) for item in (("s", 1), ("loc", 0), ("scale", 1)))
    # Within these limits no closed form overflows, as a normal coordinate is below 8.3 in size.
    return (shape, loc, scale) if shape < 25 and max(abs(loc), scale) < 1e200 else None
