"""A bound on |ȳ − μ| that holds at every sample size at once, given a bound on σ².

With S = Σ(Yᵢ − μ) and W = Σ(Yᵢ − μ)²/3 + 2nσ²/3, exp(λS − λ²W/2) is a supermartingale for each λ.
Mixing λ over N(±λ₀, 1/ρ) bounds |S| for all n. `shift` is k = ρλ₀². docs/guarantees.md has the
proof. Any unit of Y will do, if W, ρ and the variances are in its square.
"""

from __future__ import annotations

import math

TUNED_SHIFT = 12.0


def boundary(w: float, rho: float, level: float, shift: float) -> float:
    """U(W): with probability 1 − level, |S| ≤ U(W) for all n. It increases with W."""
    # With k = 0 the two Gaussians are one, so neither half of the mixture is thrown away.
    threshold = 2 * math.log((2 if shift else 1) / level)
    spread = (w + rho) * (threshold + shift + math.log1p(w / rho))
    return math.sqrt(spread) - math.sqrt(shift * rho)


def half_width(
    n: int,
    variance: float,
    variance_bound: float,
    rho: float,
    level: float,
    start_level: float,
    shift: float,
) -> float:
    """D ≥ |ȳ − μ|, from the biased `variance` v of the n samples and σ̂² = `variance_bound`."""
    width = math.sqrt(variance_bound / start_level)  # Doob's inequality, for all n.
    if not 0 < rho < math.inf:
        return width
    for _ in range(200):
        # W = n(v + |ȳ − μ|² + 2σ²)/3 and U increases, so every iterate is a valid bound.
        w = n * (variance + width * width + 2 * variance_bound) / 3
        narrower = boundary(w, rho, level, shift) / n
        if not narrower < width * (1 - 1e-11):
            break
        width = narrower
    return width


def planned_spread(n: int, factor: float) -> float:
    """W*/s²: what W will be after n samples, if their variance is s² and σ̂² = `factor`·s²."""
    return n * (1 + 2 * factor) / 3


def tuned_rho(w: float, level: float) -> float:
    """The ρ that makes the boundary tight where W = `w`."""
    return TUNED_SHIFT * w / (2 * math.log(2 / level))


def tuned_half_width(n: int, factor: float, level: float) -> float:
    """U(W*)/(n·s), for a ρ that is tuned to this n."""
    # With ρ in proportion to W, U is in proportion to √W.
    unit = boundary(1.0, tuned_rho(1.0, level), level, TUNED_SHIFT)
    return unit * math.sqrt(planned_spread(n, factor)) / n
