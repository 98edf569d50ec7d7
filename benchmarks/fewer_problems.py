"""Models with known means, for the benchmark of controls and levels.

The borehole and wing-weight functions and their inputs are those of Surjanovic and Bingham's
Virtual Library of Simulation Experiments. Their means are from 2²¹ scrambled Sobol' points.
"""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import distmc

SPOT, RATE, VOLATILITY = 100.0, 0.05, 0.2


class Model(NamedTuple):
    """`f` takes a number, or an array, for each input."""

    name: str
    f: Callable[..., Any]
    inputs: dict[str, Any]
    mean: float

    def black_box(self) -> distmc.Function:
        return distmc.Function(lambda rng, **values: self.f(**values), parameters=self.inputs)

    def integrand(self) -> distmc.Integrand:
        return distmc.Integrand(lambda x: self.f(*x.T), list(self.inputs.values()))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return np.column_stack([law.rvs(n, random_state=rng) for law in self.inputs.values()])


def uniforms(**ranges: tuple[float, float]) -> dict[str, Any]:
    return {name: stats.uniform(low, high - low) for name, (low, high) in ranges.items()}


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def wing(sw, wfw, a, sweep, q, taper, tc, nz, wdg, wp):
    c = np.cos(np.radians(sweep))
    shape = (a / c**2) ** 0.6 * q**0.006 * taper**0.04 * (100 * tc / c) ** -0.3
    return 0.036 * sw**0.758 * wfw**0.0035 * shape * (nz * wdg) ** 0.49 + sw * wp


BOREHOLE = Model(
    "Borehole",
    borehole,
    uniforms(rw=(0.05, 0.15), r=(100, 50_000), tu=(63_070, 115_600), hu=(990, 1110))
    | uniforms(tl=(63.1, 116), hl=(700, 820), length=(1120, 1680), kw=(9855, 12_045)),
    77.651317,
)
WING = Model(
    "Wing weight",
    wing,
    uniforms(sw=(150, 200), wfw=(220, 300), a=(6, 10), sweep=(-10, 10), q=(16, 45), taper=(0.5, 1))
    | uniforms(tc=(0.08, 0.18), nz=(2.5, 6), wdg=(1700, 2500), wp=(0.025, 0.08)),
    268.075237,
)
ISHIGAMI = Model(
    "Ishigami",
    lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2,
    uniforms(**dict.fromkeys("abc", (-math.pi, math.pi))),
    3.5,
)
NOISE = Model(
    "Noise, which no fit helps",
    lambda a, b, c: 1 + np.sin(2e6 * np.pi * a),
    uniforms(**dict.fromkeys("abc", (0, 1))),
    1.0,
)
BEAM = Model(
    "Beam: uniform, lognormal and normal inputs",
    lambda height, modulus, load: load / (modulus * height**3),
    uniforms(height=(0.92, 1.08)) | {"modulus": stats.lognorm(0.05), "load": stats.norm(1, 0.1)},
    math.exp(0.05**2 / 2) * (0.92**-2 - 1.08**-2) / 0.32,
)
NOISY = Model(
    "A product, with noise of its own",
    lambda a, b, noise: np.exp(0.3 * a) * b + 0.1 * np.sin(2e6 * np.pi * noise),
    {"a": stats.norm(), "b": stats.norm(1, 0.3), "noise": stats.uniform()},
    math.exp(0.045),
)
RATIO = Model(
    "A ratio with a pole 8 deviations away",
    lambda a, b: a / b,
    {"a": stats.lognorm(0.3), "b": stats.truncnorm(-7, 7, 1, 0.12)},
    math.exp(0.045) * stats.truncnorm(-7, 7, 1, 0.12).expect(lambda b: 1 / b),
)
THRESHOLD = Model(
    "A jump of 7σ in 1 run of 740",
    lambda a, b: 10 + a + b + 10.0 * (a > 3),
    {"a": stats.norm(), "b": stats.norm()},
    10 + 10 * NormalDist().cdf(-3),
)
STEP = THRESHOLD._replace(
    name="A jump of σ in 1 run of 740",
    f=lambda a, b: 1 + a + b + math.sqrt(2) * (a > 3),
    mean=1 + math.sqrt(2) * NormalDist().cdf(-3),
)


def increments(rng: np.random.Generator, n: int, level: int) -> np.ndarray:
    """Those of n Brownian paths over 2^level steps. A finer level refines the coarser's paths."""
    steps = rng.standard_normal((1, n))
    for k in range(level):
        z = rng.standard_normal(steps.shape) * 2 ** (-k / 2)
        steps = np.stack([steps + z, steps - z], axis=1).reshape(-1, n) / 2
    return steps


def milstein(w: np.ndarray) -> np.ndarray:
    """The price after a year, from a row of increments for each step."""
    h = 1 / len(w)
    return SPOT * np.prod(1 + RATE * h + VOLATILITY * w + VOLATILITY**2 * (w * w - h) / 2, axis=0)


def payoff(w: np.ndarray) -> np.ndarray:
    return math.exp(-RATE) * np.maximum(milstein(w) - SPOT, 0)


def call(rng: np.random.Generator, n: int, level: int) -> np.ndarray:
    return payoff(increments(rng, n, level))


def digital(rng: np.random.Generator, n: int, level: int) -> np.ndarray:
    return 1.0 * (milstein(increments(rng, n, level)) > SPOT)


@cache
def milstein_means(level: int) -> tuple[float, float]:
    """Those of `call` and `digital`, by convolving the logarithms of the steps on a fine grid."""
    h, size, step = 2.0**-level, 1 << 17, 2.0**-14
    z = np.linspace(-9, 9, 2_000_001)
    logs = np.log(1 + RATE * h + VOLATILITY * z * h**0.5 + VOLATILITY**2 * h * (z * z - 1) / 2)
    below, along = np.divmod(logs / step, 1)
    weights, places = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), below.astype(int)
    one = np.bincount(places % size, weights * (1 - along), size)
    one += np.bincount((places + 1) % size, weights * along, size)
    chances = np.fft.irfft(np.fft.rfft(one) ** 2**level)
    x = np.fft.fftfreq(size, 1 / size) * step
    price = math.exp(-RATE) * SPOT * (chances * np.maximum(np.expm1(x), 0)).sum()
    return float(price), float((chances * (np.sign(x) + 1) / 2).sum())
