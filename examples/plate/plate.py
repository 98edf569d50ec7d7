"""The mean temperature of an evenly heated square plate whose conductivity is a random field.

    distmc plan examples/plate/job.toml
    distmc run examples/plate/job.toml

It solves −∇·(k∇T) = 1 by finite volumes, with T = 0 on the edges.
"""

import numpy as np
from scipy.linalg import solveh_banded

MODES = np.arange(4)
AMPLITUDES = 0.4 / (1 + MODES[:, None] + MODES)


def temperature(rng: np.random.Generator, cells: int) -> float:
    """On a mesh of `cells` by `cells`."""
    # Every mesh draws the same numbers, in the same order, and so solves for the same plate.
    weights = AMPLITUDES * rng.standard_normal(AMPLITUDES.shape)
    waves = np.cos(np.pi * np.outer(MODES, (np.arange(cells) + 0.5) / cells))
    resistance = np.pad(np.exp(-waves.T @ weights @ waves), 1)
    across = 2 / (resistance[1:-1, :-1] + resistance[1:-1, 1:])
    down = 2 / (resistance[:-1, 1:-1] + resistance[1:, 1:-1])

    bands = np.zeros((cells + 1, cells, cells))
    bands[0] = across[:, :-1] + across[:, 1:] + down[:-1] + down[1:]
    bands[1, :, :-1] = -across[:, 1:-1]
    bands[cells, :-1] = -down[1:-1]
    heat = np.full(cells * cells, cells**-2.0)
    return float(solveh_banded(bands.reshape(cells + 1, -1), heat, lower=True).mean())


if __name__ == "__main__":
    import distmc

    meshes = [distmc.Function(temperature, parameters={"cells": n}) for n in (8, 32, 128)]
    print(distmc.estimate(distmc.multilevel(meshes, costs=[1, 4, 150]), rel_tol=0.005))
