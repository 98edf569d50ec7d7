"""Put a figure for each output into a sample's structure, and take them out again."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from distmc.samples.outputs import labels
from distmc.samples.outputs.structure import Group, Node, Numbers, Part

Style: TypeAlias = Literal["objects", "json"]


class Record(dict[str, Any]):
    """The figures of a dataclass's fields: a dict whose entries are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no output {name!r}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


class _Named:
    """Lets the entries of a sequence be had by name as well, as attributes or as keys."""

    _fields: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(f"there is no output {name!r}")
        return self[name]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self._fields:
            raise KeyError(key)
        place = self._fields.index(key) if isinstance(key, str) else key
        return super().__getitem__(place)  # type: ignore[misc]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._fields]


class NamedParts(_Named, tuple[Any, ...]):
    """The figures of a named tuple that holds more than single numbers."""


class NamedArray(_Named, np.ndarray):
    """The figures of a named tuple of numbers. What is computed from it is a plain array."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return named, (np.array(self), self._fields)

    def __deepcopy__(self, memo: object) -> Any:
        return named(np.array(self), self._fields)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def named(entries: Any, fields: tuple[Any, ...]) -> Any:
    made = entries.view(NamedArray) if isinstance(entries, np.ndarray) else NamedParts(entries)
    made._fields = fields
    return made


def shaped(node: Node, row: Sequence[Any]) -> Any:
    """Numbers, in containers like the model's own."""
    if isinstance(node, Numbers):
        if not node.shape:
            return row[0]
        if node.keys is None:
            return np.array(row).reshape(node.shape)
        return _series(node.keys, row, node.axis)
    parts = list(row) if node.is_flat else [shaped(*each) for each in _split(node, row)]
    if node.by_position:
        entries = np.array(parts) if node.is_flat else parts
        return entries if node.form == "list" else named(entries, node.keys)
    if node.form == "Series":
        return _series(node.keys, parts)
    if node.form == "DataFrame":
        return _frame(node.keys, parts)
    return (Record if node.form == "record" else dict)(_keyed(node.keys, parts))


def nested(part: Part, items: Sequence[Any], style: Style) -> Any:
    """Anything, in dicts and tuples; or for JSON, in dicts by text and lists."""
    if part.is_output:
        return items[part.outputs.start]
    node, inner = part.node, [nested(each, items, style) for each in part.parts]
    if node.keys is None or (isinstance(node, Group) and node.by_position):
        if style == "json":
            return inner
        has_names = isinstance(node, Group) and node.form == "named tuple"
        return named(inner, node.keys or ()) if has_names else tuple(inner)
    keys = tuple(each.key for each in part.parts) if style == "json" else node.keys
    is_record = isinstance(node, Group) and node.form == "record" and style != "json"
    return (Record if is_record else dict)(_keyed(keys, inner))


def flattened(node: Node, figure: Any) -> list[Any]:
    """The inverse of `shaped` and of `nested`."""
    if isinstance(node, Numbers) and not node.shape:
        return [figure]
    if isinstance(node, Numbers) and hasattr(figure, "dtype"):
        return list(np.asarray(figure).ravel().tolist())
    if isinstance(figure, Mapping) and set(node.keys or ()) == figure.keys():
        entries = [figure[key] for key in node.keys or ()]
    elif isinstance(figure, Mapping) or getattr(figure, "ndim", 1) == 2:
        entries = [entry for _, entry in figure.items()]
    else:
        entries = figure.tolist() if hasattr(figure, "tolist") else list(figure)
    if isinstance(node, Group):
        if node.is_flat:
            return entries
        parts: Sequence[Node] = node.parts
    else:
        parts = [Numbers(node.shape[1:])] * len(entries)
    return [item for each in zip(parts, entries, strict=True) for item in flattened(*each)]


def _split(node: Group, row: Sequence[Any]) -> Iterator[tuple[Node, Sequence[Any]]]:
    start = 0
    for part in node.parts:
        yield part, row[start : start + part.size]
        start += part.size


def _keyed(keys: Sequence[labels.Label], parts: Sequence[Any]) -> dict[Any, Any]:
    """A dict that loses nothing: a repeated key gets a number."""
    keyed = {}
    for label, part in zip(keys, parts, strict=True):
        key, count = labels.restored(label), 1
        while key in keyed:
            key = f"{labels.text(label)} ({(count := count + 1)})"
        keyed[key] = part
    return keyed


def _series(keys: Sequence[labels.Label], row: Sequence[Any], axis: Sequence[Any] = ()) -> Any:
    try:
        import pandas
    except ImportError:  # A stored result may be read where the model never ran.
        return _keyed(keys, row)
    index = pandas.Index(list(map(labels.restored, keys)))
    return pandas.Series(list(row), index.set_names(axis) if len(axis) == index.nlevels else index)


def _frame(keys: Sequence[labels.Label], columns: Sequence[Any]) -> Any:
    if not columns or isinstance(columns[0], dict):
        return _keyed(keys, columns)
    import pandas

    frame = pandas.DataFrame({place: column.array for place, column in enumerate(columns)})
    return frame.set_axis(columns[0].index).set_axis(
        pandas.Index(list(map(labels.restored, keys))), axis="columns"
    )
