"""Least squares that takes in one feature at a time, always the one that removes most variance.

Nothing here calls BLAS or LAPACK, whose rounding depends on their threads. `np.einsum` has loops
of its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from distmc.samples.outputs import Floats

_COLLINEAR = 1e-10  # A feature is left out once the others explain all but this much of it.
_EXACT = 1e-11  # So little of the variance is left that the rest is the tables' own error.


class Path(NamedTuple):
    """The fits with 0, 1, 2, ... features. This is the QR factorization, by Gram and Schmidt."""

    chosen: list[int]
    triangle: Floats
    """R: column k gives the k-th chosen feature in the orthonormal directions up to its own."""
    projections: Floats
    """Of y on each direction. The square of one is the sum of squares that its step removed."""
    errors: Floats
    """Row k has the errors, at the samples held out, of the fit with k features."""

    def coefficients(self, steps: int) -> Floats:
        solution = self.projections[:steps].copy()
        for k in reversed(range(len(solution))):
            solution[k] /= self.triangle[k, k]
            solution[:k] -= solution[k] * self.triangle[:k, k]
        return solution

    def predictions(self, features: Mapping[int, Floats], sizes: Iterable[int]) -> Floats:
        """For each number of features, the fit at other points, but for its constant."""
        sizes = [min(size, len(self.chosen)) for size in sizes]
        directions = np.zeros((max(sizes) + 1, len(next(iter(features.values()), ()))))
        for k, chosen in enumerate(self.chosen[: max(sizes)]):
            earlier = np.einsum("kn,k->n", directions[1 : k + 1], self.triangle[:k, k])
            directions[k + 1] = (features[chosen] - earlier) / self.triangle[k, k]
        directions[1:] *= self.projections[: max(sizes), None]
        return np.cumsum(directions, axis=0)[sizes]


def forward(features: Floats, y: Floats, held_out: Floats, priors: Floats, steps: int) -> Path:
    """Fit y and a constant to at most `steps` of the rows of `features`.

    `held_out` is a mask of samples that are predicted and not fitted. A feature's merit is the
    variance that it would remove, times its prior.
    """
    order, n = np.argsort(held_out, kind="stable"), len(y) - int(held_out.sum())
    features, y = np.ascontiguousarray(features[:, order]), y[order]
    sizes = np.einsum("pn,pn->p", features[:, :n], features[:, :n])
    features -= features[:, :n].mean(axis=1, keepdims=True)
    fitted = features[:, :n]
    residual = y - y[:n].mean()
    # What is left of each feature's square, and of its product with y, beside the directions.
    squares, products = np.einsum("pn,pn->p", fitted, fitted), _times(fitted, residual[:n])
    # Centring leaves a constant feature with rounding error, which is tiny only beside its size.
    least = np.maximum(_COLLINEAR * squares, 1e-24 * sizes)
    enough = _EXACT * _square(residual[:n])

    directions, overlaps = np.empty((steps, len(y))), np.empty((steps, len(features)))
    chosen: list[int] = []
    projections, errors = [], [residual[n:]]
    for k in range(steps):
        merits = priors * products * products / np.where(squares > least, squares, math.inf)
        best = int(merits.argmax())
        if not merits[best] > enough:
            break
        direction = features[best] - np.einsum("kn,k->n", directions[:k], overlaps[:k, best])
        directions[k] = direction / math.sqrt(_square(direction[:n]))
        overlaps[k] = _times(fitted, directions[k, :n])
        projection = float((directions[k, :n] * residual[:n]).sum())
        residual = residual - projection * directions[k]
        squares -= overlaps[k] * overlaps[k]
        products -= projection * overlaps[k]
        squares[best] = 0
        chosen.append(best)
        projections.append(projection)
        errors.append(residual[n:])
    return Path(chosen, overlaps[: len(chosen), chosen], np.array(projections), np.array(errors))


def cross_validated(
    features: Floats, y: Floats, priors: Floats, steps: int, folds: int
) -> tuple[Floats, list[Path]]:
    """Errors, and the folds' fits. Row k has each sample's under k features chosen without it."""
    errors, paths = np.empty((steps + 1, len(y))), []
    for fold in range(folds):
        held_out = np.arange(len(y)) % folds == fold
        paths.append(forward(features, y, held_out, priors, steps))
        made = paths[-1].errors
        errors[:, held_out] = made[np.minimum(np.arange(steps + 1), len(made) - 1)]
    return errors, paths


def _times(matrix: Floats, vector: Floats) -> Floats:
    product: Floats = np.einsum("pn,n->p", matrix, vector)
    return product


def _square(vector: Floats) -> float:
    return float((vector * vector).sum())
