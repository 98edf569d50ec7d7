"""Public objects, built as a user would. The first release wrote them to fixtures/release-1.pickle.

To write the file with another release installed: python released.py FILE.
"""

import math
import operator
import pickle
import sys
import warnings

import numpy as np

import distmc


def simulators():
    return {
        "vectorized": distmc.vectorized(np.random.Generator.random, batch=16),
        "seeded": distmc.seeded(math.sqrt, seed_range=(1, 10**6)),
        "integrand": distmc.Integrand(operator.methodcaller("sum", axis=1), 2),
        "replicated": distmc.replicated(
            distmc.Integrand(operator.methodcaller("sum", axis=1), 1), 16
        ),
    }


def others():
    result = distmc.estimate(simulators()["vectorized"], abs_tol=0.05, seed=1, workers=0)
    return {
        "command": distmc.Command(["echo", "x = {seed}"], pattern=r"x = (\S+)"),
        "result": result,
        "layout": result.layout,
        "plan": distmc.plan(std=2, abs_tol=0.1, sample_time=60, cores=100),
        "error": distmc.SimulatorError("sample 7 failed", 7, 1),
        "methods": [
            distmc.Sequential(),
            distmc.Bounded(0, 1),
            distmc.TwoStage(),
            distmc.CLT(),
            distmc.Sobol(),
            distmc.Lattice(),
        ],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    objects = simulators() | others()
    objects["command"]._request.__dict__["folder"] = type(objects["command"]._request.folder)("/")
    with open(sys.argv[1], "wb") as file:
        pickle.dump(objects, file)
