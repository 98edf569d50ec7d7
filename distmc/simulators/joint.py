"""Parameters that are drawn together: rank-correlated, from a joint law, or as a table's row."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from distmc.simulators.distributions import (
    as_frozen,
    identity_of,
    is_discrete,
    of_column,
    plain_number,
)

_ROUNDING = 1e-9


class Joint(Protocol):
    def draw(self, rng: np.random.Generator) -> Sequence[Any]:
        """One value for each name."""

    def marginals(self) -> Sequence[Any]:
        """Each name's own distribution, or None where that is not known."""

    def identity(self) -> object: ...


def as_joint(names: tuple[str, ...], source: Any) -> Joint:
    """The law of the parameters `names`. An error's message completes "the parameters ..."."""
    joint: Joint
    if isinstance(source, Correlated):
        joint = source
    elif type(source).__name__ == "multivariate_normal_frozen":
        joint = _Normal(source.mean, source.cov)
    elif callable(getattr(source, "rvs", None)):
        joint = _Other(source)
    else:
        return Rows(names, source)
    if (size := len(joint.draw(np.random.default_rng(0)))) != len(names):
        raise ValueError(f"are {len(names)}, but their distribution draws {size} at a time")
    return joint


class Correlated:
    """Distributions of one variable, tied by a Gaussian copula with this rank correlation.

    `correlation` is Spearman's: one number for two distributions, or else a matrix. Ties make
    that of a discrete distribution come out weaker.
    """

    def __init__(self, distributions: Sequence[Any], correlation: Any) -> None:
        self._marginals = [as_frozen(each) for each in distributions]
        for given, marginal in zip(distributions, self._marginals, strict=True):
            if not callable(getattr(marginal, "ppf", None)):
                raise TypeError(f"only distributions can be correlated, not {given!r:.80}")
        self._ranks = _checked_correlation(correlation, len(self._marginals))
        # Normal variables with the correlation 2 sin(πρ/6) have the rank correlation ρ.
        self._factor = _cholesky(
            [[2 * math.sin(math.pi * rho / 6) for rho in row] for row in self._ranks]
        )

    def draw(self, rng: np.random.Generator) -> Sequence[Any]:
        values = []
        for marginal, z in zip(self._marginals, _normals(self._factor, rng), strict=True):
            x = marginal.ppf(min(math.erfc(-z / math.sqrt(2)) / 2, 1 - 2**-53))
            values.append(int(x) if is_discrete(marginal) and np.isfinite(x) else plain_number(x))
        return values

    def marginals(self) -> Sequence[Any]:
        return self._marginals

    def identity(self) -> object:
        return "correlated", [identity_of(each) for each in self._marginals], self._ranks


class _Normal:
    """Drawn here, since scipy's draws depend on the machine's linear algebra library."""

    def __init__(self, mean: Any, covariance: Any) -> None:
        self._mean: list[float] = mean.tolist()
        self._covariance: list[list[float]] = covariance.tolist()
        self._factor = _cholesky(self._covariance)

    def draw(self, rng: np.random.Generator) -> Sequence[Any]:
        return [mean + z for mean, z in zip(self._mean, _normals(self._factor, rng), strict=True)]

    def marginals(self) -> Sequence[Any]:
        from scipy import stats

        deviations = (math.sqrt(row[i]) for i, row in enumerate(self._covariance))
        return [
            stats.norm(mean, std) if std else None
            for mean, std in zip(self._mean, deviations, strict=True)
        ]

    def identity(self) -> object:
        return "normal", self._mean, self._covariance


class _Other:
    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def draw(self, rng: np.random.Generator) -> Sequence[Any]:
        return [plain_number(x) for x in np.ravel(self._distribution.rvs(random_state=rng))]

    def marginals(self) -> Sequence[Any]:
        return [None] * len(self.draw(np.random.default_rng(0)))

    def identity(self) -> object:
        return "joint", self._distribution


class Rows:
    """A table, each of whose rows is equally likely. Columns with names are chosen by name."""

    def __init__(self, names: tuple[str, ...], table: Any) -> None:
        self._rows = [tuple(map(plain_number, row)) for row in _rows_of(names, table)]
        if not self._rows:
            raise ValueError("have a table with no rows")
        for number, row in enumerate(self._rows, 1):
            if len(row) != len(names):
                raise ValueError(f"are {len(names)}, but row {number} has {len(row)} values")
            for name, cell, first in zip(names, row, self._rows[0], strict=True):
                finite = isinstance(cell, int | float) and math.isfinite(cell)
                if not (finite or (isinstance(cell, str) and cell)):
                    raise ValueError(
                        f"have {cell!r:.40} as {name} in row {number}; fill it in or drop the row"
                    )
                if isinstance(cell, str) != isinstance(first, str):
                    raise ValueError(
                        f"have both numbers and text as {name}: {first!r:.40} in row 1, and "
                        f"{cell!r:.40} in row {number}"
                    )

    def draw(self, rng: np.random.Generator) -> Sequence[Any]:
        return self._rows[int(rng.integers(len(self._rows)))]

    def marginals(self) -> Sequence[Any]:
        columns = zip(*self._rows, strict=True)
        return [None if isinstance(each[0], str) else of_column(each) for each in columns]

    def identity(self) -> object:
        return "rows", repr(self._rows)


def _rows_of(names: tuple[str, ...], table: Any) -> list[Sequence[Any]]:
    def chosen(named: Any, present: Sequence[object]) -> list[Any]:
        if missing := [name for name in names if name not in present]:
            raise ValueError(
                f"have a table with no column {missing[0]!r}; it has "
                + ", ".join(map(repr, list(present)[:20]))
            )
        return [named[name] for name in names]

    labels = getattr(table, "columns", getattr(getattr(table, "dtype", None), "names", None))
    if isinstance(table, Mapping):
        labels = table.keys()
    if labels is not None:
        columns = [list(column) for column in chosen(table, list(labels))]
        if len({len(column) for column in columns}) > 1:
            raise ValueError("have a table whose columns differ in length")
        return list(zip(*columns, strict=True))
    if isinstance(table, str | bytes) or not np.iterable(table) or isinstance(table, set):
        raise TypeError(
            "must have a joint distribution, such as scipy.stats.multivariate_normal(mean, cov), "
            f"or a table of rows, not {table!r:.80}"
        )
    return [
        chosen(row, list(row))
        if isinstance(row, Mapping)
        else (list(row) if np.iterable(row) and not isinstance(row, str) else [row])
        for row in table
    ]


def _checked_correlation(correlation: Any, size: int) -> list[list[float]]:
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if not matrix.ndim and size == 2:
        matrix = np.array([[1, matrix], [matrix, 1]])
    if size < 2 or matrix.shape != (size, size):
        raise ValueError(
            "a rank correlation is one number for two parameters, or a matrix with a row and a "
            f"column for each; there are {size} parameters, and it is {correlation!r:.80}"
        )
    if not (abs(matrix) <= 1 + _ROUNDING).all():
        raise ValueError(f"a rank correlation lies between -1 and 1, unlike {correlation!r:.80}")
    if abs(matrix - matrix.T).max() > _ROUNDING or abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise ValueError("a matrix of rank correlations must be symmetric, with 1 on its diagonal")
    return [row.tolist() for row in matrix]


def _cholesky(matrix: list[list[float]]) -> list[list[float]]:
    """The rows of a triangular L with L Lᵀ = matrix, rounded alike on every machine."""
    factor: list[list[float]] = []
    for i, row in enumerate(matrix):
        factor.append([])
        for j in range(i + 1):
            rest = row[j] - math.fsum(factor[i][k] * factor[j][k] for k in range(j))
            slack = _ROUNDING * math.sqrt(row[i] * matrix[j][j])
            if i == j and rest > slack:
                factor[i].append(math.sqrt(rest))
            elif i > j and factor[j][j]:
                factor[i].append(rest / factor[j][j])
            elif abs(rest) <= slack:  # Variable j is a combination of those before it.
                factor[i].append(0.0)
            else:
                raise ValueError(
                    f"the correlations among the first {i + 1} parameters contradict each other, "
                    "as when a follows b and b follows c, but a opposes c; weaken some of them"
                )
    return factor


def _normals(factor: list[list[float]], rng: np.random.Generator) -> list[float]:
    z = rng.standard_normal(len(factor)).tolist()
    return [math.fsum(a * b for a, b in zip(row, z, strict=False)) for row in factor]
