"""Calls that scipy reads otherwise than most people mean them.

After a family's shapes, scipy takes a shift (`loc`) and a stretch (`scale`). So uniform(46, 54)
runs from 46 to 100, and expon(2) starts at 2.
"""

from __future__ import annotations

from typing import Any

from distmc.cli.distributions import Call, scipy_arguments

# For these, textbooks too give the centre and then the spread.
_AS_EXPECTED = {"norm", "cauchy", "gumbel_l", "gumbel_r", "laplace", "logistic", "t"}

# What was probably meant, by family and number of arguments. The fields are scipy's names.
_MEANT = {
    ("uniform", 2): "uniform(min={loc}, max={scale})",
    ("uniform", 1): "uniform(min=0, max={loc})",
    ("triang", 3): "triangular(min={c}, mode={loc}, max={scale})",
    ("expon", 1): "exponential(mean={loc}) or exponential(rate={loc})",
    ("weibull_min", 2): "weibull(shape={c}, scale={loc})",
    ("gamma", 2): "gamma(shape={a}, scale={loc}) or gamma(shape={a}, rate={loc})",
    ("lognorm", 2): "lognormal(mean={s}, sd={loc}) or lognormal(mu={s}, sigma={loc})",
    ("truncnorm", 4): "truncated_normal(mean={loc}, sd={scale}, min={a}, max={b})",
    ("beta", 4): "beta(alpha={a}, beta={b}, min={loc}, max={scale})",
    ("randint", 2): "integers(min={low}, max={high})",
    ("rayleigh", 1): "rayleigh(scale={loc})",
    ("halfnorm", 1): "halfnorm(scale={loc})",
    ("pareto", 2): "pareto(b={b}, scale={loc})",
}


def warning(call: Call, frozen: Any) -> str | None:
    """What to say of a call that scipy has read as `frozen`, if it is easily mistaken."""
    family = call.name.lower()
    names = scipy_arguments(family)
    given = dict(zip(names, call.args, strict=False))
    given |= {name.lower(): value for name, value in call.keywords.items()}
    if not _is_mistakable(family, names[: len(call.args)], given):
        return None
    spelt = f"{family}({', '.join(f'{name}={value}' for name, value in given.items())})"
    low, high = frozen.support()
    reading = (
        f"has scipy's meaning: from {low:.5g} to {high:.5g}, with a mean of {frozen.mean():.5g}"
    )
    if family == "truncnorm":
        spelt = (
            f"truncated_normal(mean={given.get('loc', 0)}, sd={given.get('scale', 1)}, "
            f"min={low:.12g}, max={high:.12g})"
        )
    try:
        meant = _MEANT[family, len(given)].format(**given)
    except KeyError:
        return f"{reading}. If that is right, write {spelt}"
    return f"{reading}. You may mean {meant}; if not, write {spelt}"


def _is_mistakable(family: str, positional: list[str], given: dict[str, Any]) -> bool:
    loc, scale = given.get("loc", 0), given.get("scale", 1)
    if family == "randint":  # It leaves out the upper limit.
        return "high" in positional
    if family == "truncnorm":  # Its limits count standard deviations from loc.
        symmetric = given["a"] == -given["b"]
        around = given["a"] <= loc <= given["b"] and not symmetric
        return (loc, scale) != (0, 1) and ("loc" in positional or bool(around))
    if family in _AS_EXPECTED or "loc" not in positional or loc == 0:
        return False
    return "scale" in positional or "scale" not in given
