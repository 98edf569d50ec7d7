"""The keys of dicts and the entries of pandas indexes, in a form that needs no pandas to store."""

from __future__ import annotations

import contextlib
import datetime as dt
import enum
import math
import sys
import zoneinfo
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np


@dataclass(frozen=True)
class Special:
    """A label that JSON has no type for. `details` are what it takes to make it again."""

    kind: str
    text: str
    details: tuple[Label, ...] = ()


Label: TypeAlias = "str | int | float | Special"


def of(key: Any) -> Label:
    if isinstance(key, str):
        return str.__str__(key)
    if isinstance(key, np.datetime64 | np.timedelta64):
        key = key.astype(f"{key.dtype.kind}8[us]").item()
    if isinstance(key, bool | np.bool_):
        return Special("bool", str(key))
    if isinstance(key, Integral):
        return int(key)
    if isinstance(key, Real) and math.isfinite(key):
        return float(key)
    return _special(key)


def _special(key: Any) -> Special:
    if isinstance(key, tuple):
        parts = tuple(map(of, key))
        return Special("tuple", ", ".join(map(text, parts)), parts)
    if isinstance(key, dt.datetime) and key == key:  # pandas' NaT is a datetime too.
        zone = getattr(key.tzinfo, "key", None) or getattr(key.tzinfo, "zone", None) or ""
        return Special("datetime", str(key).removesuffix(" 00:00:00"), (key.isoformat(), zone))
    if type(key) is dt.date or type(key) is dt.time:
        return Special(type(key).__name__, key.isoformat())
    if isinstance(key, dt.timedelta):
        seconds = key.total_seconds()
        return Special("timedelta", str(dt.timedelta(seconds=seconds)), (seconds,))
    if (pandas := sys.modules.get("pandas")) is not None:
        if isinstance(key, pandas.Period):
            return Special("period", str(key), (key.ordinal, key.freqstr))
        if isinstance(key, pandas.Interval):
            return Special("interval", str(key), (of(key.left), of(key.right), key.closed))
    return Special("text", key.name or str(key) if isinstance(key, enum.Enum) else str(key))


def text(label: Label) -> str:
    if isinstance(label, Special):
        return label.text
    return repr(label + 0.0).removesuffix(".0") if isinstance(label, float) else str(label)


def restored(label: Label) -> Any:
    """The key itself, or its text where that cannot be made again."""
    if not isinstance(label, Special):
        return label
    details = tuple(map(restored, label.details))
    with contextlib.suppress(ImportError, zoneinfo.ZoneInfoNotFoundError):
        match label.kind:
            case "bool":
                return label.text == "True"
            case "tuple":
                return details
            case "datetime":
                moment = dt.datetime.fromisoformat(details[0])
                return moment.astimezone(zoneinfo.ZoneInfo(details[1])) if details[1] else moment
            case "date":
                return dt.date.fromisoformat(label.text)
            case "time":
                return dt.time.fromisoformat(label.text)
            case "timedelta":
                return dt.timedelta(seconds=details[0])
            case "period":
                import pandas

                return pandas.Period(ordinal=details[0], freq=details[1])
            case "interval":
                import pandas

                return pandas.Interval(*pandas.Index(details[:2]), details[2])
    return label.text


def position(label: Label) -> tuple[float, bool] | None:
    """Where a label lies on an axis, and whether that counts milliseconds since 1970."""
    if not isinstance(label, Special):
        return None if isinstance(label, str) else (float(label), False)
    if label.kind in ("datetime", "date"):
        # An axis shows the time on the clock, whatever the zone.
        moment = dt.datetime.fromisoformat(label.text).replace(tzinfo=dt.UTC)
        return 1000 * moment.timestamp(), True
    if label.kind == "period" and not isinstance(period := restored(label), str):
        return position(of(period.start_time))
    return position(label.details[0]) if label.kind in ("timedelta", "interval") else None


def record(label: Label) -> Any:
    if isinstance(label, Special):
        return [label.kind, label.text, *map(record, label.details)]
    return label


def from_record(record: Any) -> Label:
    if isinstance(record, list):
        return Special(record[0], record[1], tuple(map(from_record, record[2:])))
    assert isinstance(record, str | int | float)
    return record
