"""Made-up parameter values, far out in the tails, at which fits can be compared for free.

A polynomial that fits a few hundred samples may stray far from the simulator where only one
sample in ten thousand goes, and such samples decide the residual's kurtosis. The pilot shows none
of them, so there are two indirect measures: how far fits to different parts of it disagree out
there, and how large the terms that were left out would be.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distmc.methods.fewer.terms import Points, Term
from distmc.methods.fewer.variables import Family, Variable
from distmc.samples import stream
from distmc.samples.outputs import Floats
from distmc.samples.spread import Integers

_STRETCHES = (1.0, 1.25, 1.6, 2.1)
_EACH = 256


class Probes:
    """Points whose normal scores are stretched, with the weights that undo that in a mean."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        from scipy.special import ndtr, softmax

        d = len(variables)
        scores = stream.keyed_generator(0, "probes").standard_normal((_EACH * len(_STRETCHES), d))
        scores *= np.repeat(_STRETCHES, _EACH)[:, None]
        squares, stretches = np.square(scores).sum(axis=1, keepdims=True), np.array(_STRETCHES)
        log_densities = -squares / (2 * stretches**2) - d * np.log(stretches)
        self.points = Points(variables, ndtr(scores), ranked=True)
        self.weights: Floats = softmax(log_densities, axis=1)[:, 0] / _EACH

    def disagreement(self, predictions: Floats) -> float:
        """The jackknife's estimate of E(error⁴), from a row of predictions for each fold."""
        deviations = predictions - predictions.mean(axis=0)
        variances = (len(predictions) - 1) * np.square(deviations).mean(axis=0)
        return float((self.weights * np.square(variances)).sum())

    def omitted(
        self, pilot: Points, family: Family, terms: Sequence[Term], sizes: Integers, errors: Floats
    ) -> Floats:
        """E(error⁴) for each size of fit, were its error to grow like terms of the next degree.

        Those are the last half of its `terms`, each times one of its variables. Their scale comes
        from the samples where they are largest, so that a simulator's own noise counts for little.
        """
        near, far = (
            np.cumsum([np.zeros(len(at)), *(_raised(at, family, term) for term in terms)], axis=0)
            for at in (pilot, self.points)
        )
        fourths = np.zeros(len(sizes))
        for row in np.flatnonzero(sizes):
            first, last = min(sizes[row], len(terms)) // 2, min(sizes[row] + 2, len(terms))
            here, there = near[last] - near[first], far[last] - far[first]
            outer = np.argsort(here, kind="stable")[-max(4, len(here) // 10) :]
            scale = np.square(errors[row, outer]).sum() / (here[outer].sum() or 1.0)
            fourths[row] = (self.weights * np.square(scale * there)).sum()
        return fourths


def _raised(points: Points, family: Family, term: Term) -> Floats:
    """The sum of the squares of a term times each of its variables."""
    squares = sum(np.square(points.values(((variable, 1),), family)) for variable, _ in term)
    return np.square(points.values(term, family)) * squares
