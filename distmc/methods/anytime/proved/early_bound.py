"""A bound on |ȳ − μ| that holds at every sample size at once, given a bound on σ² (Lemma 3).

With S = Σ(Yᵢ − μ) and W = Σ(Yᵢ − μ)²/3 + 2nσ²/3, exp(λS − λ²W/2) is a supermartingale for each λ.
Mixing λ over N(0, 1/ρ) gives S² ≤ (W + ρ)·ℓ(W) for all n. Any unit of Y will do, if W, ρ and the
variances are in its square.
"""

from __future__ import annotations

import math

import numpy as np

from distmc.methods.anytime.blocks import Floats


def log_term(w: Floats, log_rho: Floats, level: float) -> Floats:
    """ℓ(W), which increases with W. A ρ from misleading first samples may be below any float."""
    return np.logaddexp(0.0, np.log(w) - log_rho) - 2 * math.log(level)


def half_width(
    n: int,
    variance: Floats,
    variance_bound: float,
    log_rho: Floats,
    level: float,
    start_level: float,
) -> Floats:
    """D ≥ d = |ȳ − μ|, from the biased `variance` v of the n samples and σ̂² = `variance_bound`."""
    known = n * (variance + 2 * variance_bound) / 3  # W ≤ known + n·d²/3.
    square = np.full_like(known, variance_bound / start_level)  # Doob's inequality, for all n.
    with_rho = known + np.exp(log_rho)
    for _ in range(3):
        # If d² ≤ square, then n²d² ≤ (known + n·d²/3 + ρ)·ℓ, which is solved for d².
        ell = log_term(known + n / 3 * square, log_rho, level)
        square = np.fmin(square, with_rho * ell / np.maximum(n * (n - ell / 3), 0.0))
    return np.sqrt(square)
