"""Distributions by the names and arguments that textbooks use, each as a frozen one of scipy's.

A form is a function whose parameters are one way of stating a distribution. It raises a
ValueError that completes "normal(...) ...".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from scipy import stats


def _require(holds: bool, condition: str) -> None:
    if not holds:
        raise ValueError(f"needs {condition}")


def _uniform(min: float, max: float) -> Any:
    _require(min < max, "min below max")
    return stats.uniform(loc=min, scale=max - min)


def _integers(min: float, max: float) -> Any:
    _require(min % 1 == max % 1 == 0 and min <= max, "whole numbers, with min at most max")
    return stats.randint(low=int(min), high=int(max) + 1)


def _loguniform(min: float, max: float) -> Any:
    _require(0 < min < max, "0 < min < max")
    return stats.loguniform(a=min, b=max)


def _normal(mean: float, sd: float) -> Any:
    _require(sd > 0, "a positive sd")
    return stats.norm(loc=mean, scale=sd)


def _normal_by_variance(mean: float, variance: float) -> Any:
    _require(variance > 0, "a positive variance")
    return _normal(mean, math.sqrt(variance))


def _normal_by_cv(mean: float, cv: float) -> Any:
    _require(cv > 0 and mean != 0, "a positive cv, and a mean other than 0")
    return _normal(mean, cv * abs(mean))


def _truncated_normal(mean: float, sd: float, min: float = -math.inf, max: float = math.inf) -> Any:
    _require(sd > 0, "a positive sd")
    _require(min < max, "min below max")
    return stats.truncnorm(a=(min - mean) / sd, b=(max - mean) / sd, loc=mean, scale=sd)


def _lognormal(mean: float, sd: float) -> Any:
    _require(mean > 0 and sd > 0, "a positive mean and sd")
    return _lognormal_by_cv(mean, sd / mean)


def _lognormal_by_cv(mean: float, cv: float) -> Any:
    _require(mean > 0 and cv > 0, "a positive mean and cv")
    return stats.lognorm(s=math.sqrt(math.log1p(cv**2)), scale=mean / math.hypot(1, cv))


def _lognormal_by_logarithm(mu: float, sigma: float) -> Any:
    _require(sigma > 0, "a positive sigma")
    return stats.lognorm(s=sigma, scale=math.exp(mu))


def _lognormal_by_median(median: float, gsd: float) -> Any:
    _require(median > 0 and gsd > 1, "a positive median, and a gsd above 1")
    return stats.lognorm(s=math.log(gsd), scale=median)


def _triangular(min: float, mode: float, max: float) -> Any:
    _require(min <= mode <= max and min < max, "min ≤ mode ≤ max, and min below max")
    return stats.triang(c=(mode - min) / (max - min), loc=min, scale=max - min)


def _pert(min: float, mode: float, max: float) -> Any:
    _require(min <= mode <= max and min < max, "min ≤ mode ≤ max, and min below max")
    peak = (mode - min) / (max - min)
    return _beta(1 + 4 * peak, 1 + 4 * (1 - peak), min, max)


def _beta(alpha: float, beta: float, min: float = 0, max: float = 1) -> Any:
    _require(alpha > 0 and beta > 0, "a positive alpha and beta")
    _require(min < max, "min below max")
    return stats.beta(a=alpha, b=beta, loc=min, scale=max - min)


def _exponential(mean: float) -> Any:
    _require(mean > 0, "a positive mean")
    return stats.expon(scale=mean)


def _exponential_by_rate(rate: float) -> Any:
    _require(rate > 0, "a positive rate")
    return _exponential(1 / rate)


def _weibull(shape: float, scale: float, min: float = 0) -> Any:
    _require(shape > 0 and scale > 0, "a positive shape and scale")
    return stats.weibull_min(c=shape, loc=min, scale=scale)


def _gamma(shape: float, scale: float) -> Any:
    _require(shape > 0 and scale > 0, "a positive shape and scale")
    return stats.gamma(a=shape, scale=scale)


def _gamma_by_rate(shape: float, rate: float) -> Any:
    _require(rate > 0, "a positive rate")
    return _gamma(shape, 1 / rate)


def _gamma_by_moments(mean: float, sd: float) -> Any:
    _require(mean > 0 and sd > 0, "a positive mean and sd")
    return _gamma((mean / sd) ** 2, sd**2 / mean)


def _gumbel(mean: float, sd: float) -> Any:
    _require(sd > 0, "a positive sd")
    scale = sd * math.sqrt(6) / math.pi
    return stats.gumbel_r(loc=mean - scale * stats.gumbel_r.mean(), scale=scale)


def _poisson(mean: float) -> Any:
    _require(mean >= 0, "a mean of 0 or more")
    return stats.poisson(mu=mean)


def _bernoulli(p: float) -> Any:
    _require(0 <= p <= 1, "p from 0 to 1")
    return stats.bernoulli(p=p)


def _binomial(n: float, p: float) -> Any:
    _require(n % 1 == 0 and n >= 0 and 0 <= p <= 1, "a whole n, and p from 0 to 1")
    return stats.binom(n=int(n), p=p)


FORMS: dict[str, list[Callable[..., Any]]] = {
    "uniform": [_uniform],
    "integers": [_integers],
    "loguniform": [_loguniform],
    "normal": [_normal, _normal_by_variance, _normal_by_cv],
    "truncated_normal": [_truncated_normal],
    "lognormal": [_lognormal, _lognormal_by_cv, _lognormal_by_logarithm, _lognormal_by_median],
    "triangular": [_triangular],
    "pert": [_pert],
    "beta": [_beta],
    "exponential": [_exponential, _exponential_by_rate],
    "weibull": [_weibull],
    "gamma": [_gamma, _gamma_by_rate, _gamma_by_moments],
    "gumbel": [_gumbel],
    "poisson": [_poisson],
    "bernoulli": [_bernoulli],
    "binomial": [_binomial],
}

OTHER_NAMES = {
    "uniform": "u unif rectangular",
    "integers": "discreteuniform uniformint",
    "normal": "norm gaussian gauss n",
    "truncated_normal": "truncnorm truncnormal truncatedgaussian",
    "lognormal": "lognorm",
    "triangular": "triang triangle tri tria",
    "pert": "betapert",
    "exponential": "exp expon expo",
    "weibull": "weibullmin",
    "binomial": "binom",
}
"""In lower case, without the spaces, hyphens and underscores that may be typed in them."""

ARGUMENTS = {
    "min": "minimum low lower lo left",
    "max": "maximum high upper hi right",
    "mode": "peak likely mostlikely",
    "mean": "mu μ average avg",
    "sd": "std stdev stddev sigma σ",
    "variance": "var",
    "rate": "lambda λ",
    "shape": "k",
    "mu": "μ meanlog logmean",
    "sigma": "σ sdlog logsd",
}
"""Other names of the arguments."""

FAMILY_ARGUMENTS = {
    # Elsewhere mu and sigma may be the mean and deviation. Here they are those of the logarithm.
    "lognormal": {"mean": "average avg", "sd": "std stdev stddev"},
    "gumbel": {"mean": "average avg", "sd": "std stdev stddev"},
    "normal": {"mean": "mu μ average avg loc", "sd": "std stdev stddev sigma σ scale"},
    "exponential": {"mean": "average avg scale"},
    "poisson": {"mean": "mu μ average avg rate lambda λ lam"},
    "weibull": {"shape": "k beta β", "scale": "eta η lambda λ"},
    "beta": {"alpha": "a α", "beta": "b β"},
}

IN_ORDER = {"normal", "triangular", "pert", "binomial"}
"""Those whose arguments everyone gives in the same order, so that they need no names."""
