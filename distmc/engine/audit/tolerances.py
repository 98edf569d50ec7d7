"""How finely the audit must compare each output, which follows from what the run claims of it."""

from __future__ import annotations

import math

import numpy as np

from distmc.engine.analysis import Stream
from distmc.options import Options
from distmc.samples.outputs import Floats, Layout

UNKNOWN = math.nan
"""The claim is about a difference or a residual, which may be far smaller than the output."""


def tolerances(options: Options, stream: Stream, layout: Layout, row: Floats) -> Floats:
    """Each output's tolerance near these values: 0 if it has none, inf if it is only reported."""
    try:
        targets = options.goal(layout, stream.simulator).targets
    except ValueError:  # The tolerances are for something that is made from this stream.
        return np.full(len(layout), UNKNOWN)
    found = np.full(len(layout), math.inf)
    for target in targets:
        relative = 0.0 if stream.subtracted else target.rel_tol * abs(row[target.output])
        none = UNKNOWN if stream.subtracted or options.controls else 0.0
        found[target.output] = max(target.abs_tol, relative) or none
    found[list(options.stated(layout))] = UNKNOWN  # A control is only reported, but it counts.
    return found
