"""Quasi-Monte Carlo

The integrand is the Asian geometric call in 32 dimensions, at volatility 0.5. Both programs get
the same payoff and the same fast normal quantile, and `qmc_quad` has its default 8 estimates.
distmc's time includes starting its cluster and simulator processes. The second table has the
default method and so one guarantee throughout: 95%, if the kurtosis is at most 50.
"""

import time

import numpy as np
from scipy import integrate, special, stats

import distmc
from benchmarks.common import checked, table, timed
from distmc.samples.stream import Cell
from examples.papers.problems import asian_call

DIMENSION, POINTS, TOLERANCE = 32, 2**24, 0.005


def run() -> str:
    integrand, price, _ = asian_call(0.5, DIMENSION)
    parts = _against_scipy(integrand, price), _replicated(integrand, price), _far_index(integrand)
    return "\n\n".join(parts)


def _against_scipy(integrand: distmc.Integrand, price: float) -> str:
    theirs, quad = timed(
        lambda: integrate.qmc_quad(
            # qmc_quad first probes the cube's corners, where the quantile is infinite.
            np.errstate(invalid="ignore")(lambda u: integrand(special.ndtri(u.T))),
            [0] * DIMENSION,
            [1] * DIMENSION,
            n_points=POINTS // 8,
            qrng=stats.qmc.Sobol(DIMENSION, bits=52, rng=1),  # 30 bits give coordinates of 0.
        )
    )
    runs = {"`scipy.integrate.qmc_quad`": (theirs, quad.integral)}
    for method in ("sobol", "lattice"):
        seconds, result = _estimate(integrand, method=method, max_samples=POINTS)
        runs[f"`{method.title()}`, 2 workers"] = seconds, result.mean
    rows = [
        [name, f"{seconds:.1f}", f"{theirs / seconds:.2f}", f"{abs(mean - price):.0e}"]
        for name, (seconds, mean) in runs.items()
    ]
    met = theirs / runs["`Sobol`, 2 workers"][0] >= 1.5
    header = [f"{POINTS:,} points", "Seconds", "Speed-up", "Error"]
    checked("Sobol at least 1.5 times as fast", met)
    return table(header, rows)


def _replicated(integrand: distmc.Integrand, price: float) -> str:
    forms = {"Independent points": (integrand, 1)}
    for sequence in ("sobol", "lattice"):
        forms[f"`replicated`, 1,024 {sequence} points"] = (
            distmc.replicated(integrand, 1024, sequence),
            1024,
        )
    runs = []
    for name, (simulator, points) in forms.items():
        seconds, result = _estimate(simulator, abs_tol=TOLERANCE)
        runs.append((name, result.n_samples * points, seconds, result))
    rows = [
        [
            name,
            f"{points:,}",
            f"{runs[0][1] / points:.1f}",
            f"{seconds:.1f}",
            f"{result.kurtosis:.1f}",
            f"{abs(result.mean - price):.0e}",
            "yes" if result.guaranteed else "no",
        ]
        for name, points, seconds, result in runs
    ]
    header = [f"Tolerance {TOLERANCE}", "Points", "Times fewer", "Seconds", "Kurtosis", "Error"]
    return table([*header, "Guaranteed"], rows)


def _far_index(integrand: distmc.Integrand) -> str:
    def microseconds(sequence: str, start: int) -> str:
        times = []
        for _ in range(50):
            fresh, before = integrand.prepared(sequence), time.perf_counter()
            fresh.draw(1, Cell(0, start, start + 1024))
            times.append(time.perf_counter() - before)
        return f"{min(times) * 1e6:.0f}"

    rows = [
        [name, microseconds(name, 0), microseconds(name, 2**29)] for name in ("sobol", "lattice")
    ]
    return table(["1,024 points of a new sequence", "µs from index 0", "µs from index 2²⁹"], rows)


def _estimate(simulator: object, **options: object) -> tuple[float, distmc.Result]:
    return timed(lambda: distmc.estimate(simulator, seed=1, workers=2, progress=False, **options))
