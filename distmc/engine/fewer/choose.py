"""Which estimator or analysis a run gets."""

from __future__ import annotations

from distmc.engine.analysis import Analysis
from distmc.engine.fewer.controlled import ControlledEstimator
from distmc.engine.fewer.hint import HintingEstimator
from distmc.engine.fewer.levels import Levels
from distmc.engine.fewer.sources import has_inputs
from distmc.engine.scheduling.estimator import Estimator
from distmc.engine.scheduling.mean import Mean
from distmc.options import Options
from distmc.result import Result
from distmc.simulators.base import Simulator
from distmc.simulators.multilevel import Multilevel


def estimator_for(simulator: Simulator, options: Options) -> Estimator:
    """The estimator of one stream of a prepared simulator."""
    return (Estimator if options.controls is None else ControlledEstimator)(simulator, options)


def analysis_for(simulator: Simulator, options: Options) -> Analysis[Result]:
    """The analysis that estimates a prepared simulator's mean."""
    if isinstance(simulator, Multilevel):
        return Levels(simulator, options)
    if options.controls is None and options.allows_parameters and has_inputs(simulator):
        return Mean(simulator, HintingEstimator(simulator, options))
    return Mean(simulator, estimator_for(simulator, options))
