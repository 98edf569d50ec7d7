"""The tolerances of all guaranteed outputs at once, in the arrays of `blocks.py`."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np

from distmc.methods.anytime.blocks import Floats, by_output
from distmc.methods.base import Target


class Tolerances:
    """`means` and `limits` have both sides, and are not measured from an origin."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self.absolute = by_output([target.abs_tol for target in targets])
        self.relative = by_output([target.rel_tol for target in targets])
        self.any_relative = bool(self.relative.any())

    def met(self, means: Floats, limits: Floats) -> bool:
        """Whether each mean is within the tolerance of every μ in its interval.

        As rel_tol < 1, the μ that it is within tolerance of form an interval, so the ends decide.
        """
        allowed = np.maximum(self.absolute, self.relative * abs(limits))
        return bool((np.isfinite(limits) & (abs(means - limits) <= allowed)).all())

    def widths(self, means: Floats) -> Floats:
        """How far below each mean its limit may lie. That is further on the side away from zero."""
        relative = self.relative * abs(means) / (1 + np.copysign(self.relative, means))
        widths: Floats = np.maximum(self.absolute, relative)
        return widths

    def before_rounding(self, means: Floats) -> Floats:
        """`widths`, less what rounding may add: zero where the floats lie too far apart."""
        widths = np.minimum(self.widths(means), sys.float_info.max)
        spacing = np.spacing(np.minimum(abs(means) * (1 + 1e-6) + widths, sys.float_info.max / 2))
        # The ends move outwards to a float, and the mean moves by up to half a spacing.
        usable: Floats = np.maximum((np.floor(widths / spacing) - 0.5) * spacing, 0.0)
        return usable
