"""Values that carry a unit. The library that made a value converts it; none is imported here.

numpy would take the number and drop the unit, and so average 30 minutes and 2 hours to 16.
"""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from distmc.samples.outputs.problems import OTHER_UNITS, BadValue, at

SECOND = "second"
"""The unit of every timedelta."""

_NO_UNIT = ("", "dimensionless")
_NUMBER_ATTRIBUTES = ("magnitude", "value", "_value")


def unwrapped(value: Any) -> Any:
    """The quantity inside a pandas or xarray container, if it holds one."""
    if hasattr(type(value), "iloc"):
        return getattr(value.array, "quantity", value)
    if hasattr(type(value), "dims") and _unit_object(getattr(value, "data", None)) is not None:
        return value.data
    return value


def unit_of(value: Any) -> str | None:
    """The name of a value's unit: None for a plain number, "" for a dimensionless quantity."""
    if _is_duration(value):
        return SECOND
    if (unit := _unit_object(value)) is None:
        return None
    # pint's usual text follows a setting, and may be LaTeX that it cannot read back.
    name = format(unit, "D") if hasattr(unit, "_REGISTRY") else str(unit)
    return "" if name in _NO_UNIT else name


def magnitude(value: Any, unit: str, place: str) -> Any:
    """The plain number or array that measures `value` in `unit`."""
    own = unit_of(value)
    if own is None and not unit:
        return value
    if own == unit:
        return _seconds(value) if _is_duration(value) else _number(value)
    if own is not None and not _is_duration(value):
        try:
            return _number(value.to(unit) if hasattr(value, "to") else value.rescale(unit))
        except Exception:  # Each library has errors of its own.
            pass
    raise BadValue(
        f"returned {_words(own)}{at(place)}, {OTHER_UNITS} {_words(unit)}, as earlier samples "
        "returned; give every sample the same unit"
    )


def _words(unit: str | None) -> str:
    return f"a value in {unit!r}" if unit else "a number with no unit"


def _is_duration(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return kind == "m" or isinstance(value, dt.timedelta)


def _seconds(value: Any) -> Any:
    if hasattr(value, "to_timedelta64"):  # pandas counts nanoseconds too.
        value = value.to_timedelta64()
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    durations = np.asanyarray(value)
    if np.datetime_data(durations.dtype)[0] in ("Y", "M", "generic"):
        return value  # These have no length in seconds, and are refused as not being numbers.
    return durations / np.timedelta64(1, "s")


def _unit_object(value: Any) -> Any:
    if hasattr(type(value), "iloc"):
        return None  # A Series gives its entries as attributes, and one may be called "units".
    if hasattr(value, "rescale") and hasattr(value, "dimensionality"):
        return value.dimensionality
    unit = getattr(value, "units", None)
    return getattr(value, "unit", None) if unit is None else unit


def _number(quantity: Any) -> Any:
    return next(
        (getattr(quantity, a) for a in _NUMBER_ATTRIBUTES if hasattr(quantity, a)), quantity
    )
