"""Find the structure of what a model returned, and read a value as having a given structure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distmc.samples.outputs import labels, units
from distmc.samples.outputs.containers import (
    Contents,
    index_labels,
    is_series,
    named_contents,
    order_of,
)
from distmc.samples.outputs.labels import Label
from distmc.samples.outputs.problems import BadValue, at, show
from distmc.samples.outputs.structure import (
    MAX_OUTPUTS,
    SCALAR,
    Group,
    Node,
    Numbers,
    check_size,
    title,
)

Floats = NDArray[np.float64]

PLAIN = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
"""The commonest types of number, which need no closer look."""

_MAX_DEPTH = 20


def describe(value: Any, samples: int | None = None) -> Node:
    """The structure of one sample or, for a vectorized call, of each of so many `samples`."""
    node = _describe(value, samples, "", 0)
    check_size(node.size)
    if isinstance(node, Numbers) and node.keys is not None:
        # The commonest Series are read as an array and a dict, whose figures need no pandas.
        if node.keys == tuple(range(node.size)):
            return Numbers(node.shape, node.unit)
        if len({key for key in node.keys if isinstance(key, str)}) == node.size:
            return Group("dict", node.keys, (Numbers((), node.unit),) * node.size)
    if isinstance(node, Group) and node.form == "DataFrame" and samples is not None:
        numbered = node.keys == tuple(range(len(node.keys))) and node.is_plain
        return Numbers((node.size,)) if numbered else Group("dict", node.keys, node.parts)
    return node


def _describe(value: Any, samples: int | None, place: str, depth: int) -> Node:
    if type(value) in PLAIN and samples is None:
        return SCALAR
    if depth > _MAX_DEPTH:
        raise BadValue(f"returned a value that is nested more than {_MAX_DEPTH} deep")
    contents = named_contents(value)
    if contents is None and samples is None and _has_objects(value):
        contents = _listed_contents(value)
    if contents is None:
        unit = _first_unit(value)
        shape = _shaped_floats(value, unit, samples, place).shape[samples is not None :]
        node = Numbers(shape, unit)
    else:
        parts, size = [], 0
        for key, part in zip(contents.keys, contents.values, strict=True):
            parts.append(_describe(part, samples, title(place, key), depth + 1))
            if (size := size + parts[-1].size) > MAX_OUTPUTS:
                check_size(max(size, len(contents.keys)))
        group = Group(contents.form, contents.keys, tuple(parts))
        first = parts[0] if len(set(parts)) == 1 else None
        stacks = group.form == "list" or (group.form == "Series" and group.is_flat)
        if not (stacks and isinstance(first, Numbers) and first.keys is None):
            return group
        node = Numbers((len(parts), *first.shape), first.unit)
    if is_series(value) and samples is None:
        axis = tuple(None if name is None else str(name) for name in value.index.names)
        return Numbers(node.shape, node.unit, index_labels(value.index), axis)
    return node


def fill(node: Node, value: Any, out: Floats, place: str = "") -> None:
    """Write a value's outputs to `out`, which has a column for each sample if it is 2-D."""
    samples = out.shape[1] if out.ndim == 2 else None
    if isinstance(node, Numbers):
        out[...] = numbers(node, value, samples, place).reshape(*out.shape[::-1]).T
        return
    values = _in_order(node, value, samples, place)
    if node.is_plain and samples is None and set(map(type, values)) <= PLAIN:
        try:
            out[:] = values
            return
        except OverflowError:
            pass
    start = 0
    for key, part, each in zip(node.keys, node.parts, values, strict=True):
        fill(part, each, out[start : start + part.size], title(place, key))
        start += part.size


def numbers(node: Numbers, value: Any, samples: int | None, place: str) -> Floats:
    """The value as an array of the node's shape, after the samples' axis if there is one."""
    keys = None
    if type(value) is np.ndarray and not value.dtype.names:
        array = _shaped_floats(value, node.unit, samples, place)
    elif (contents := named_contents(value)) is None:
        array = _shaped_floats(value, node.unit, samples, place)
        keys = index_labels(value.index) if samples is None and is_series(value) else None
    elif len(node.shape) == 1:
        keys = None if contents.form == "named tuple" else contents.keys
        columns = [_shaped_floats(v, node.unit, samples, place) for v in contents.values]
        if not columns or any(column.ndim != (samples is not None) for column in columns):
            raise _differs(node, value, samples, place)
        array = np.stack(columns, axis=-1)
    else:
        raise _differs(node, value, samples, place)
    if array.shape[samples is not None :] != node.shape:
        raise _differs(node, value, samples, place, keys)
    if keys == node.keys:
        return array
    positions = tuple(range(node.shape[0]))
    if (order := order_of(keys or positions, node.keys or positions)) is None:
        raise _differs(node, value, samples, place, keys)
    return array[..., order]


def _in_order(node: Group, value: Any, samples: int | None, place: str) -> Sequence[Any]:
    """The parts of a value, in the order of the node's keys."""
    contents = named_contents(value)
    if contents is None and samples is None and _is_sequence(value):
        contents = _listed_contents(value)
    if contents is None:
        raise _differs(node, value, samples, place)
    if contents.keys == node.keys:
        return contents.values
    if (order := order_of(contents.keys, node.keys)) is not None:
        return [contents.values[each] for each in order]
    unnamed = "list" in (node.form, contents.form)
    positional = node.by_position and contents.form in ("list", "named tuple")
    if unnamed and positional and len(contents.keys) == len(node.keys):
        return contents.values
    raise _differs(node, value, samples, place, None if unnamed else contents.keys)


def _differs(
    node: Node, value: Any, samples: int | None, place: str, keys: tuple[Label, ...] | None = None
) -> BadValue:
    found = _describe(value, samples, place, 0) if place else describe(value, samples)
    detail = ""
    if keys is not None and node.keys is not None and (odd := set(keys) ^ set(node.keys)):
        key = min(odd, key=labels.text)
        name = title(place, key, indexed=isinstance(node, Numbers))
        detail = f": output {name!r} is {'missing' if key in node.keys else 'new'}"
    return BadValue(f"returned {found}{at(place)}, but earlier samples returned {node}{detail}")


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def _has_objects(value: Any) -> bool:
    """Whether it is a sequence whose entries must be looked at one by one."""
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= PLAIN
    if not (isinstance(value, np.ndarray) or is_series(value)):
        return False
    return bool(value.ndim) and value.dtype == np.dtype(object)


def _listed_contents(value: Any) -> Contents:
    if is_series(value):
        return Contents("Series", index_labels(value.index), list(value))
    return Contents("list", tuple(range(len(value))), list(value))


def _first_unit(value: Any) -> str:
    for _ in range(_MAX_DEPTH):
        if _has_objects(value) and len(value):
            value = next(iter(value))
    return units.unit_of(units.unwrapped(value)) or ""


def _shaped_floats(value: Any, unit: str, samples: int | None, place: str) -> Floats:
    array = _floats(value, unit, place)
    if samples is not None and array.shape[:1] != (samples,):
        raise BadValue(
            f"returned shape {array.shape}{at(place)} for {samples} samples; "
            f"the shape must be ({samples},) or ({samples}, outputs)"
        )
    return array


def _floats(value: Any, unit: str, place: str) -> Floats:
    if type(value) is np.ndarray and value.dtype.kind in "biuf" and not unit:
        return value.astype(np.float64, copy=False)
    try:
        if _has_objects(value):
            return np.array([_floats(each, unit, place) for each in value], np.float64)
        if unit and units.unit_of(units.unwrapped(value)) is None:
            _floats(value, "", place)  # What is no number at all is reported as that.
        plain = units.magnitude(units.unwrapped(value), unit, place)
        array = np.asarray(plain)
        real = array.dtype.kind in "biuf" or (
            array.dtype.kind == "O" and all(isinstance(x, Real | Decimal) for x in array.flat)
        )
        if real:
            floats = array.astype(np.float64, copy=False)
            # np.asarray drops a mask, which would expose the values that it hides.
            mask = getattr(plain, "_mask", False) if isinstance(plain, np.ndarray) else False
            return floats if mask is False else np.where(mask, math.nan, floats)
    except (TypeError, ValueError, OverflowError, RecursionError):
        pass
    raise BadValue(f"returned {show(value)}{at(place)}, which is not a finite real number")
