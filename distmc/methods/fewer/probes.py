"""Made-up parameter values, far out in the tails, at which fits can be compared for free.

A polynomial that fits a few hundred samples may stray far from the simulator where only one
sample in ten thousand goes, and such samples decide the residual's kurtosis. The pilot shows none
of them. But fits to different parts of it stray in different ways, by about as much.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distmc.methods.fewer.terms import Points
from distmc.methods.fewer.variables import Variable
from distmc.samples import stream
from distmc.samples.outputs import Floats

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
