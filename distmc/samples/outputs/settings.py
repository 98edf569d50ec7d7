"""Tolerances and limits: one number for all outputs, or numbers in the structure of a sample."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from distmc.samples.outputs import labels, units
from distmc.samples.outputs.containers import index_labels, is_series, named_contents
from distmc.samples.outputs.problems import BadValue, show
from distmc.samples.outputs.structure import MAX_OUTPUTS, SCALAR, Group, Node, Numbers, Part

Setting: TypeAlias = "float | tuple[Setting, ...] | dict[str, Setting]"
"""A number covers all the outputs of its part. In a dict, `REST` stands for those not named."""

Limits: TypeAlias = tuple[tuple[float, float], ...]
"""The least and greatest value that each output may take."""

REST = "*"
_UNKNOWN_UNIT = "?"
_MAX_DEPTH = 20


class Amount(float):
    """A tolerance that was given with a unit. Its own value is in that unit."""

    quantity: Any


def as_setting(name: str, value: object) -> Setting:
    """Check and copy an argument that is one number or has a sample's structure."""

    def copied(item: Any, depth: int) -> Setting:
        if depth > _MAX_DEPTH:
            raise ValueError(f"{name} is nested more than {_MAX_DEPTH} deep")
        contents = None if isinstance(item, tuple) else named_contents(item)
        if contents is None and not (isinstance(item, list | tuple) or getattr(item, "ndim", None)):
            return number(item[()] if type(item) is np.ndarray else item)
        entries = list(item) if contents is None else contents.values
        if len(entries) > MAX_OUTPUTS or not (entries or depth):
            raise ValueError(f"{name} must have 1 to {MAX_OUTPUTS:,} entries: {show(value)}")
        inner = [copied(entry, depth + 1) for entry in entries]
        if contents is None and not is_series(item):
            return tuple(inner)
        keys = index_labels(item.index) if contents is None else contents.keys
        return dict(zip(map(labels.text, keys), inner, strict=True))

    def number(item: Any) -> float:
        if (unit := units.unit_of(item)) is not None:
            if name != "abs_tol":
                raise TypeError(f"{name} must be a number with no unit: {show(value)}")
            amount = Amount(number(np.asarray(units.magnitude(item, unit, "")).item()))
            amount.quantity = item
            return amount
        if isinstance(item, bool) or not isinstance(item, Real):
            raise TypeError(f"{name} must be a number, or a list or dict of numbers: {show(value)}")
        if math.isnan(item):
            raise ValueError(f"{name} must not be NaN")
        return item if isinstance(item, Amount) else float(item)

    if not numbers_in(setting := copied(value, 0)):
        raise ValueError(f"{name} holds no number: {show(value)}")
    return setting


def numbers_in(setting: Setting) -> tuple[float, ...]:
    if not isinstance(setting, dict | tuple):
        return (setting,)
    entries = setting.values() if isinstance(setting, dict) else setting
    return tuple(number for entry in entries for number in numbers_in(entry))


def in_unit(name: str, value: float, unit: str, output: str) -> float:
    if not isinstance(value, Amount) or unit == _UNKNOWN_UNIT or math.isinf(value):
        return float(value)
    quantity, given = value.quantity, units.unit_of(value.quantity) or ""
    if given != unit and given.startswith("delta_") and hasattr(quantity, "to_base_units"):
        quantity = quantity.to_base_units()  # pint converts kelvins to °C, but no delta_degC.
    try:
        # A tolerance is a difference, and one of 1 °C is 1 K, not 274.15 K.
        zero = 0 * quantity if unit != given else None
    except Exception:  # pint refuses to scale a temperature.
        zero = type(quantity)(0.0, quantity.units)
    try:
        offset = 0.0 if zero is None else units.magnitude(zero, unit, "")
        return float(units.magnitude(quantity, unit, "") - offset)
    except BadValue:
        own = f"is in {unit!r}" if unit else "has no unit"
        raise ValueError(f"{name} is {value.quantity}, and {output} {own}") from None


def find(part: Part, key: str, by_title: dict[str, Part]) -> Part | None:
    """The part that a key names, from within `part`: by its label, its path or its position."""
    place = part.title
    for title in (f"{place}.{key}" if place else key, f"{place}[{key}]", place + key):
        found = by_title.get(title)
        if found is not None and found is not part and _holds(part, found):
            return found
    position = key.removeprefix("[").removesuffix("]")
    named_tuple = isinstance(part.node, Group) and part.node.by_position
    if named_tuple and position.isdecimal() and int(position) < len(part.parts):
        return part.parts[int(position)]
    # A part whose title had to be numbered is still known by its key.
    return next((each for each in part.parts if each.key == key), None)


def _holds(part: Part, other: Part) -> bool:
    return part.outputs.start <= other.outputs.start and other.outputs.stop <= part.outputs.stop


def spread(name: str, setting: Setting, root: Part, by_title: dict[str, Part]) -> list[Any]:
    """The number for each output, or None. Of several, the one for the smallest part wins."""

    def entries(setting: Setting, part: Part) -> Iterator[tuple[range, float]]:
        where = f" for {part.title!r}" if part.title else ""
        if isinstance(setting, tuple):
            by_position = isinstance(part.node, Numbers) or part.node.by_position
            if not by_position or len(setting) != len(part.parts):
                own = f", which is {part.node}" if part.title else ""
                raise ValueError(f"{name} is {Numbers((len(setting),))}{where}{own}")
            for each in zip(setting, part.parts, strict=True):
                yield from entries(*each)
        elif isinstance(setting, dict):
            for key in sorted(setting, key=lambda key: key != REST):
                if (inner := part if key == REST else find(part, key, by_title)) is None:
                    raise ValueError(_unknown(name, setting, key, part))
                yield from entries(setting[key], inner)
        else:
            yield part.outputs, setting

    values: list[Any] = [None] * len(root.outputs)
    for outputs, value in sorted(entries(setting, root), key=lambda entry: -len(entry[0])):
        values[outputs.start : outputs.stop] = [value] * len(outputs)
    return values


def _unknown(name: str, setting: dict[str, Setting], key: str, part: Part) -> str:
    if not part.title and part.node.keys is None and not key.strip("[]").isdecimal():
        return f"{name} is a dict with the keys {show(list(setting))}"
    known = [each.key for each in part.parts] + [each.title for each in part.all()]
    close = difflib.get_close_matches(key, known, 1, 0.75)
    where = f" in {part.title!r}" if part.title else ""
    advice = f"; did you mean {close[0]!r}?" if close else ""
    return f"{name} names an unknown output{where}, {key!r}{advice}"


def outline(settings: Sequence[Setting]) -> Node:
    """The structure that settings imply before any sample has shown the real one."""
    numbers = [number for setting in settings for number in numbers_in(setting)]
    leaf = Numbers((), _UNKNOWN_UNIT) if any(isinstance(n, Amount) for n in numbers) else SCALAR

    def of(settings: Sequence[Setting], rest: bool) -> tuple[Node, bool]:
        """The node, and whether it has an output that no infinite setting leaves out."""
        default = [each for each in map(_default, settings) if not isinstance(each, dict | tuple)]
        listed = [each for each in settings if isinstance(each, tuple)]
        below: dict[Any, list[Setting]] = _by_key(settings)
        if listed:
            length = len(listed[0])
            below = {
                place: [each[place] for each in listed if len(each) == length]
                + [*below.get(str(place), ()), *below.get(f"[{place}]", ())]
                for place in range(length)
            }
        if not below:
            return leaf, math.inf not in default
        if rest and not listed and any(0 < each < math.inf for each in default):
            below[REST] = []
        parts, counted = zip(*(of(each, rest) for each in below.values()), strict=True)
        if listed and set(parts) == {leaf}:
            return Numbers((len(parts),), leaf.unit), any(counted)
        return Group("list" if listed else "dict", tuple(below), parts), any(counted)

    node, counted = of(settings, rest=False)
    if not counted:  # Only exceptions are named, so there must be other outputs.
        node, counted = of(settings, rest=True)
    if not counted and isinstance(node, Group) and node.form == "dict":
        return Group("dict", (*node.keys, REST), (*node.parts, leaf))
    return node


def _default(setting: Setting) -> Setting:
    return setting.get(REST, setting) if isinstance(setting, dict) else setting


def _by_key(settings: Sequence[Setting]) -> dict[str, list[Setting]]:
    """What the dicts give under each key. "a.b" and "a[0]" go under "a", if that is a key too."""
    pairs = [pair for each in settings if isinstance(each, dict) for pair in each.items()]
    keys = {key for key, _ in pairs}
    below: dict[str, list[Setting]] = {}
    for key, value in pairs:
        cut = next((i for i, c in enumerate(key) if i and c in ".[" and key[:i] in keys), None)
        if cut is not None:
            below.setdefault(key[:cut], []).append({key[cut:].removeprefix("."): value})
        elif key != REST:
            below.setdefault(key, []).append(value)
    return below
