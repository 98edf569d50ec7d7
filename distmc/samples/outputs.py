"""The shape of a sample: one number, a 1-D array, or a dict of named numbers.

Inside distmc a sample is a row of floats. A `Layout` converts between that and the user's shape.
"""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Setting: TypeAlias = float | tuple[float, ...] | dict[str, float]
"""A tolerance or limit: one number for all outputs, or one for each."""

Limits: TypeAlias = tuple[tuple[float, float], ...]
"""The least and greatest value that each output may take."""

MAX_OUTPUTS = 10_000


class BadValue(Exception):
    """A simulator returned something unusable. The message completes "sample 7 ..."."""


@dataclass(frozen=True)
class Layout:
    """The kind of a sample and the names of its outputs. An array's are "0", "1" and so on."""

    kind: Literal["number", "array", "dict"] = "number"
    names: tuple[str, ...] = ("value",)

    @classmethod
    def array(cls, size: int) -> Layout:
        _check_size(size)
        return cls("array", _numerals(size))

    @classmethod
    def of(cls, shaped: object) -> Layout:
        """The layout of a setting, or of a figure in a sample's shape."""
        if isinstance(shaped, Mapping):
            _check_size(len(shaped))
            if not all(isinstance(name, str) for name in shaped):
                raise BadValue(f"returned a dict with a key that is not a string: {_show(shaped)}")
            return cls("dict", tuple(map(str, shaped)))
        return cls.array(len(shaped)) if isinstance(shaped, tuple | list | np.ndarray) else NUMBER

    def __len__(self) -> int:
        return len(self.names)

    def __str__(self) -> str:
        if self.kind == "dict":
            return f"a dict with the keys {_show(list(self.names))}"
        return "one number" if self.kind == "number" else f"an array of length {len(self)}"

    def label(self, output: int) -> str:
        """How a message refers to one output."""
        if self.kind == "number":
            return "the output"
        return f"output {self.names[output]!r}" if self.kind == "dict" else f"output {output}"

    def shaped(self, row: Sequence[Any]) -> Any:
        """Put one figure for each output into the sample's shape."""
        if self.kind == "dict":
            return dict(zip(self.names, row, strict=True))
        return row[0] if self.kind == "number" else np.array(row)

    def row(self, shaped: Any) -> list[Any]:
        """The inverse of `shaped`."""
        if self.kind == "dict":
            return [shaped[name] for name in self.names]
        return [shaped] if self.kind == "number" else np.asarray(shaped).tolist()

    def holding(self, items: Sequence[Any]) -> Any:
        """As `shaped`, for things that are not numbers: an array's go in a tuple."""
        return tuple(items) if self.kind == "array" else self.shaped(items)

    def items(self, held: Any) -> list[Any]:
        """The inverse of `holding`."""
        return list(held) if self.kind == "array" else self.row(held)

    def record(self) -> dict[str, Any]:
        return {"kind": self.kind, "names": self.names}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Layout:
        return cls(record["kind"], tuple(record["names"]))

    def each(self, name: str, setting: Setting, default: float | None = None) -> tuple[float, ...]:
        """The value of the setting `name` for each output. A dict's gaps get `default`."""
        if isinstance(setting, dict) and self.kind == "dict":
            if unknown := [key for key in setting if key not in self.names]:
                raise ValueError(f"{name} names an unknown output, {unknown[0]!r}")
            if default is not None:
                setting = dict.fromkeys(self.names, default) | setting
            if missing := [key for key in self.names if key not in setting]:
                raise ValueError(f"{name} lacks the output {missing[0]!r}")
            return tuple(setting[key] for key in self.names)
        if isinstance(setting, tuple) and self.kind == "array" and len(setting) == len(self):
            return setting
        if isinstance(setting, dict | tuple):
            raise ValueError(f"{name} is {Layout.of(setting)}")
        return (setting,) * len(self)

    def check(self, found: Layout) -> None:
        """Raise `BadValue` unless `found` has the same outputs, in any order."""
        if found == self or (found.kind == self.kind and set(found.names) == set(self.names)):
            return
        detail = ""
        if found.kind == self.kind == "dict":
            name = min(set(found.names) ^ set(self.names))
            detail = f": output {name!r} is {'missing' if name in self.names else 'new'}"
        raise BadValue(f"returned {found}, but earlier samples returned {self}{detail}")


NUMBER = Layout()


def as_setting(name: str, value: object) -> Setting:
    """Check and copy an argument that is one number or has a sample's shape. NaN is refused."""

    def number(item: object) -> float:
        if isinstance(item, bool) or not isinstance(item, Real):
            raise TypeError(
                f"{name} must be a number, or a list or dict of numbers: {_show(value)}"
            )
        if math.isnan(item):
            raise ValueError(f"{name} must not be NaN")
        return float(item)

    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, Mapping | tuple | list):
        return number(value)
    try:
        Layout.of(value)
    except BadValue:
        raise ValueError(
            f"{name} must have 1 to {MAX_OUTPUTS:,} entries, named by strings: {_show(value)}"
        ) from None
    if isinstance(value, Mapping):
        return {key: number(item) for key, item in value.items()}
    return tuple(map(number, value))


def numbers_in(setting: Setting) -> tuple[float, ...]:
    if isinstance(setting, dict):
        return tuple(setting.values())
    return setting if isinstance(setting, tuple) else (setting,)


def read_sample(value: object, expected: Layout | None) -> tuple[Layout, list[float]]:
    """Turn what one call returned into a row of finite floats, or raise `BadValue`."""
    if type(value) is float and math.isfinite(value) and expected in (NUMBER, None):
        return NUMBER, [value]
    value = _by_label(value)
    if isinstance(value, Mapping):
        layout = _agreed(Layout.of(value), expected)
        row = []
        for output, name in enumerate(layout.names):
            number = _floats(value[name], f" for {layout.label(output)}")
            if number.ndim:
                raise BadValue(f"returned an array for {layout.label(output)}, not one number")
            row.append(float(number))
    else:
        array = _floats(value)
        if array.ndim > 1:
            raise BadValue(f"returned an array of shape {array.shape}, which is not 1-D")
        layout = _agreed(Layout.array(len(array)) if array.ndim else NUMBER, expected)
        row = array.reshape(-1).tolist()
    check_finite(layout, row)
    return layout, row


def read_cell(value: object, size: int, expected: Layout | None) -> tuple[Layout, Floats]:
    """Turn what a vectorized call returned into `size` rows, which may not all be finite."""
    if hasattr(value, "columns"):
        value = _by_label(value)
    if isinstance(value, Mapping):
        layout = _agreed(Layout.of(value), expected)
        columns = np.empty((len(layout), size))
        for output, name in enumerate(layout.names):
            where = f" for {layout.label(output)}"
            column = _floats(value[name], where)
            if column.shape != (size,):
                raise BadValue(f"returned shape {column.shape}{where}, not ({size},)")
            columns[output] = column
        return layout, columns.T
    array = _floats(value)
    if array.ndim not in (1, 2) or len(array) != size:
        raise BadValue(
            f"returned shape {array.shape} for {size} samples; "
            f"the shape must be ({size},) or ({size}, outputs)"
        )
    layout = _agreed(Layout.array(array.shape[1]) if array.ndim == 2 else NUMBER, expected)
    return layout, array.reshape(size, -1)


def check_finite(layout: Layout, row: Sequence[float]) -> None:
    if math.isfinite(sum(row)):
        return
    for output, number in enumerate(row):
        if not math.isfinite(number):
            where = "" if layout.kind == "number" else f" for {layout.label(output)}"
            raise BadValue(f"returned {number}{where}")


def _by_label(value: Any) -> object:
    """Read a pandas Series or DataFrame as a dict, since its order may change between samples."""
    if isinstance(value, Mapping) or not hasattr(type(value), "keys"):
        return value
    labels = list(value.keys())
    return value if labels == list(range(len(labels))) else {key: value[key] for key in labels}


def _agreed(found: Layout, expected: Layout | None) -> Layout:
    if expected is None:
        return found
    expected.check(found)
    return expected


def _floats(value: object, where: str = "") -> Floats:
    try:
        array = np.asarray(value)
        real = array.dtype.kind in "biuf" or (
            array.dtype.kind == "O" and all(isinstance(x, Real | Decimal) for x in array.flat)
        )
        if real:
            floats = array.astype(np.float64, copy=False)
            # np.asarray drops a mask, which would expose the values that it hides.
            mask = getattr(value, "_mask", False) if isinstance(value, np.ndarray) else False
            return floats if mask is False else np.where(mask, math.nan, floats)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadValue(f"returned {_show(value)}{where}, which is not a finite real number")


@lru_cache(maxsize=8)
def _numerals(size: int) -> tuple[str, ...]:
    return tuple(map(str, range(size)))


def _check_size(size: int) -> None:
    if not 1 <= size <= MAX_OUTPUTS:
        raise BadValue(f"returned {size:,} outputs; a sample must have 1 to {MAX_OUTPUTS:,}")


def _show(value: object) -> str:
    shortener = reprlib.Repr()
    shortener.maxlist = shortener.maxdict = 12
    shortener.maxstring = shortener.maxother = 80
    return shortener.repr(value)
