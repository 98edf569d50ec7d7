"""The keys and contents of the things that models put their outputs in."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from distmc.samples.outputs import labels
from distmc.samples.outputs.labels import Label
from distmc.samples.outputs.structure import Form

_last_index: tuple[Any, tuple[Label, ...]] = None, ()


class Contents(NamedTuple):
    form: Form
    keys: tuple[Label, ...]
    values: Sequence[Any]


def is_series(value: Any) -> bool:
    return hasattr(type(value), "iloc") and value.ndim == 1


def named_contents(value: Any) -> Contents | None:
    """What a dict, DataFrame, named tuple or record holds; None for any other value."""
    kind = type(value)
    if hasattr(kind, "iloc"):
        if value.ndim == 1:
            return None
        return Contents("DataFrame", index_labels(value.columns), [c for _, c in value.items()])
    if isinstance(value, Mapping):
        keys = tuple(value)
        if not set(map(type, keys)) <= {str}:
            keys = tuple(map(labels.of, keys))
        return Contents("dict", keys, list(value.values()))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        # Some of scipy's results have more fields than entries.
        keys = tuple(value._fields)
        return Contents("named tuple", keys, value) if len(keys) == len(value) else None
    if isinstance(value, np.ndarray | np.void):
        names = value.dtype.names
        return Contents("record", names, [value[name] for name in names]) if names else None
    if hasattr(kind, "keys") and hasattr(kind, "__getitem__"):
        return named_contents({key: value[key] for key in value.keys()})  # noqa: SIM118
    if (fields := _fields(value)) is None or hasattr(kind, "__array__"):
        return None
    return Contents("record", fields, [getattr(value, name) for name in fields])


def _fields(value: Any) -> tuple[str, ...] | None:
    kind = type(value)
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(value))
    if hasattr(kind, "__attrs_attrs__"):
        return tuple(field.name for field in kind.__attrs_attrs__)
    if hasattr(kind, "model_fields"):  # pydantic
        return tuple(kind.model_fields)
    return tuple(vars(value)) if isinstance(value, SimpleNamespace) else None


def index_labels(index: Any) -> tuple[Label, ...]:
    """The labels of a pandas index. Most samples have the same one, and dates are slow to read."""
    global _last_index
    if index.dtype.kind in "iu" and isinstance(index.dtype, np.dtype):
        return tuple(index.tolist())
    last, found = _last_index
    if index is not last and not (last is not None and _same(index, last)):
        found = tuple(map(labels.of, index))
        _last_index = index, found
    return found


def _same(index: Any, other: Any) -> bool:
    # Equal objects may have different labels, such as 1 and True.
    return bool(index.dtype == other.dtype != np.dtype(object) and index.equals(other))


def order_of(found: tuple[Label, ...], expected: tuple[Label, ...]) -> list[int] | None:
    """Where each expected key is among those found, or None if they are not the same keys."""
    places = {key: place for place, key in enumerate(found)}
    if len(places) == len(found) == len(expected) and places.keys() == set(expected):
        return [places[key] for key in expected]
    return None
