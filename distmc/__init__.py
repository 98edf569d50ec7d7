"""Estimate the mean of a simulator to a chosen tolerance, with a proved confidence interval.

>>> import distmc
>>> result = distmc.estimate(lambda rng: rng.exponential(), abs_tol=0.1, seed=7, workers=0)
>>> result.guaranteed, result.interval[0] < 1 < result.interval[1]
(True, True)

Names load on first use, because every simulator process imports this package.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from distmc.moved import MovedModules
from distmc.version import __version__

if TYPE_CHECKING:
    from distmc.api import estimate, load, replay, submit
    from distmc.errors import (
        CheckpointError,
        ClusterError,
        DistmcError,
        DistmcWarning,
        Interrupted,
        SimulatorError,
    )
    from distmc.methods.bounded import Bounded
    from distmc.methods.clt import CLT
    from distmc.methods.qmc import Lattice, Sobol
    from distmc.methods.sequential import Sequential
    from distmc.methods.two_stage import TwoStage
    from distmc.planning import plan
    from distmc.result import Result
    from distmc.run import Run
    from distmc.simulators.command import Command
    from distmc.simulators.configured import Function
    from distmc.simulators.functions import seeded, vectorized
    from distmc.simulators.integrand import Integrand, replicated
    from distmc.simulators.multilevel import multilevel
    from distmc.studies.api import quantile, sweep

__all__ = [
    "CLT",
    "Bounded",
    "CheckpointError",
    "ClusterError",
    "Command",
    "DistmcError",
    "DistmcWarning",
    "Function",
    "Integrand",
    "Interrupted",
    "Lattice",
    "Result",
    "Run",
    "Sequential",
    "SimulatorError",
    "Sobol",
    "TwoStage",
    "__version__",
    "estimate",
    "load",
    "multilevel",
    "plan",
    "quantile",
    "replay",
    "replicated",
    "seeded",
    "submit",
    "sweep",
    "vectorized",
]

sys.meta_path.append(MovedModules())

_HOMES = {
    "api": "estimate load replay submit",
    "errors": "CheckpointError ClusterError DistmcError DistmcWarning Interrupted SimulatorError",
    "methods.bounded": "Bounded",
    "methods.clt": "CLT",
    "methods.qmc": "Lattice Sobol",
    "methods.sequential": "Sequential",
    "methods.two_stage": "TwoStage",
    "planning": "plan",
    "result": "Result",
    "run": "Run",
    "simulators.command": "Command",
    "simulators.configured": "Function",
    "simulators.functions": "seeded vectorized",
    "simulators.integrand": "Integrand replicated",
    "simulators.multilevel": "multilevel",
    "studies.api": "quantile sweep",
}

if not TYPE_CHECKING:  # A type checker should still catch a misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"distmc.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'distmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
