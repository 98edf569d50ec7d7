"""Checks of single arguments, so that every bad one is reported in the same words."""

from __future__ import annotations

import math
from numbers import Integral, Real


def whole_number(name: str, value: object, least: int = 0) -> int:
    """Return `value` as an int of at least `least`. A whole float, such as 1e6, will do."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    number = int(math.floor(value))  # noqa: RUF046 - floor may return a numpy integer
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def real_number(name: str, value: object, above: float, below: float = math.inf) -> float:
    """Return `value` as a float that lies strictly between `above` and `below`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not above < float(value) < below:
        upper = "finite" if below == math.inf else f"less than {below:g}"
        raise ValueError(f"{name} must be greater than {above:g} and {upper}, not {value}")
    return float(value)


def finite_number(name: str, value: object) -> float:
    """Return `value` as a float that is neither infinite nor NaN."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r:.80}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)
