"""Choose one output's control from a pilot, by cross-validation.

The fit with the least variance is not always the best. What it leaves is made of terms of high
degree, whose tails are long, and the guarantee assumes a bound on the residual's kurtosis. Scaling
a fit by 1 − δ leaves δ of it in the residual, which dilutes those tails: twice the variance has a
quarter of the excess kurtosis. So each fit is judged by its variance after enough dilution.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distmc.methods.fewer import regression
from distmc.methods.fewer.probes import Probes
from distmc.methods.fewer.terms import Fit, Points, Term, candidates, degree_of
from distmc.methods.fewer.variables import Family
from distmc.samples.outputs import Floats

FOLDS = 5

_MAX_TERMS, _MAX_CANDIDATES = 250, 500
_PRIOR = 0.85  # A term must be this much better for each degree, since higher ones are many.
_LEAST_STD = 1e-4  # Of the output's. Below it, a residual is the tables' error or rounding.
_DILUTIONS = np.append(0, np.geomspace(_LEAST_STD / 2, 0.5, 56))
_EVIDENCE = 2.0  # Standard errors by which a fit must beat having none.
_SIZES = 12  # How many numbers of terms are compared.

# Margins on the estimates of E(error⁴), which all tend to fall short. The benchmark `fewer` gives
# the true kurtoses that they lead to.
_TAIL, _STRAYING, _OMITTED, _SMALL_PILOT = 4.0, 4.0, 3.0, 1200
_AS_HEAVY = 1.25


class Needs(NamedTuple):
    """What the rule asks of a residual."""

    kurtosis_max: float
    free_std: float
    """A residual with a smaller standard deviation would save no runs, or leave too few."""


class Choice(NamedTuple):
    """A fit, with the mean and the standard deviation that its residual is expected to have."""

    fit: Fit
    mean: float
    std: float
    spent: bool = False
    """A better fit would only be diluted more."""

    @property
    def figures(self) -> tuple[float, float]:
        return self.mean, self.std


def uncontrolled(y: Floats) -> Choice:
    _, mean, std = _standardized(y)
    return Choice(Fit(), mean, std)


def select(
    points: Points,
    probes: Probes | None,
    y: Floats,
    family: Family,
    earlier: Sequence[Term],
    needs: Needs,
    folds: int = FOLDS,
) -> tuple[Choice, tuple[Term, ...]]:
    """The best fit in one family, and the terms near which to look next."""
    n = len(y)
    y, mean, std = _standardized(y)
    none = Choice(Fit(), mean, std)
    terms = candidates(points.variables, family, earlier, min(_MAX_CANDIDATES, 2 * n))
    if not terms or not 0 < std < math.inf:
        return none, ()
    features = np.array([points.values(term, family) for term in terms])
    scales = np.abs(features).max(axis=1)  # So that no square overflows.
    scales[scales == 0] = 1
    features /= scales[:, None]
    priors = np.array([_PRIOR ** degree_of(term) for term in terms])
    most = min(len(terms), n // 2, _MAX_TERMS)
    errors, paths = regression.cross_validated(features, y, priors, most, folds)
    squares = np.square(errors).sum(axis=1)
    sizes = np.unique(np.round([0, *np.geomspace(1, max(1, squares.argmin()), _SIZES)])).astype(int)
    # A few terms too many show where to look, even while the evidence for them is too weak.
    path = regression.forward(features, y, np.zeros(n, bool), priors, min(most, sizes[-1] + 4))
    found = tuple(terms[k] for k in path.chosen)
    unseen = np.zeros(len(sizes))
    if probes is not None and found and any(each.chosen for each in paths):
        used = {k for each in paths for k in each.chosen[: sizes[-1]]}
        far = {k: probes.points.values(terms[k], family) / scales[k] for k in used}
        predictions = np.array([each.predictions(far, sizes) for each in paths]).swapaxes(0, 1)
        unseen += _STRAYING * np.array(list(map(probes.disagreement, predictions)))
        omitted = probes.omitted(points, family, found, sizes, errors[sizes])
        unseen += (_OMITTED + (_SMALL_PILOT / n) ** 2) * omitted

    free = min(max(needs.free_std / std, _LEAST_STD), 1)
    best, dilution, variance = _best(y, errors[sizes], unseen, free**2, needs.kurtosis_max)
    if not (steps := min(int(sizes[best]), len(found))):
        return none, found
    coefficients = path.coefficients(steps) * std / scales[path.chosen[:steps]]
    shares = np.square(path.projections[:steps]) / (n - 1)
    fit = Fit(family, found[:steps], tuple(coefficients.tolist()), tuple(shares.tolist()))
    fit = fit.scaled(1 - dilution)
    mean -= float(fit.at(points).mean())
    return Choice(fit, mean, std * math.sqrt(variance), variance < 1.5 * free**2), found


def _best(
    y: Floats, errors: Floats, unseen: Floats, free: float, kurtosis_max: float
) -> tuple[int, float, float]:
    """The row of `errors` to take, the dilution δ, and the variance of the residual e + δ·(y − e).

    Row 0 is for no fit. `unseen` is what each row's E(e⁴) may owe to tails that no sample reached.
    """
    e, f = errors, y - errors
    e2, f2, ef = e * e, f * f, e * f
    m20, m11, m02, m40, m31, m22, m13, m04 = (
        power.mean(axis=1, keepdims=True)
        for power in (e2, ef, f2, e2 * e2, e2 * ef, e2 * f2, ef * f2, f2 * f2)
    )
    d = _DILUTIONS
    variances = m20 + d * (2 * m11 + d * m02)
    fourth = m40 + unseen[:, None] + d * (4 * m31 + d * (6 * m22 + d * (4 * m13 + d * m04)))
    light = fourth + (_TAIL - 1) * m40 <= kurtosis_max * variances**2
    # Dilution cannot make the tails lighter than the output's own, so that much must do.
    light |= fourth <= _AS_HEAVY * m40[0, 0] / m20[0, 0] ** 2 * variances**2
    gains = e2[0] - e2
    proven = gains.mean(axis=1) > _EVIDENCE * gains.std(axis=1) / math.sqrt(len(y))
    proven |= m20[:, 0] < m20[0, 0] / 4  # One huge sample can hide even this from a t-test.
    costs = np.where(light & (variances >= free) & proven[:, None], variances, math.inf)
    if not costs.min() < m20[0, 0]:
        return 0, 0.0, 1.0
    # Of fits that are about as good, take the one with the least error, and so the most dilution.
    near = costs.min(axis=1) <= 1.2 * costs.min()
    row = int(np.where(near, m20[:, 0], math.inf).argmin())
    dilution = int(costs[row].argmin())
    return row, float(d[dilution]), float(costs[row, dilution] / m20[0, 0])


def _standardized(y: Floats) -> tuple[Floats, float, float]:
    """y with mean 0 and standard deviation 1 unless it is constant, and what those were."""
    if y.min() == y.max():
        return np.zeros_like(y), float(y[0]), 0.0
    scale = float(np.abs(y).max())
    y = y / scale
    mean, std = float(y.mean()), float(y.std(ddof=1))
    return (y - mean) / std, mean * scale, std * scale
