"""The structure of a sample, as a tree. Its outputs are in the order of the leaves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

from distmc.samples.outputs import labels
from distmc.samples.outputs.labels import Label
from distmc.samples.outputs.problems import BadValue, show

MAX_OUTPUTS = 10_000


@dataclass(frozen=True)
class Numbers:
    """One number, an array of them or, with `keys` for its index, a Series."""

    shape: tuple[int, ...] = ()
    unit: str = ""
    keys: tuple[Label, ...] | None = None
    axis: tuple[str | None, ...] = ()
    """The names of the index's levels."""

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        if self.keys is not None:
            return f"a Series with the index {_listed(self.keys)}"
        if len(self.shape) > 1:
            return f"an array of shape {self.shape}"
        return f"an array of length {self.size}" if self.shape else "one number"


Form: TypeAlias = Literal["dict", "record", "named tuple", "list", "Series", "DataFrame"]


@dataclass(frozen=True)
class Group:
    """Parts under keys. A record is a dataclass or the like, and a DataFrame's are its columns."""

    form: Form
    keys: tuple[Label, ...]
    parts: tuple[Node, ...]

    @cached_property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @cached_property
    def is_flat(self) -> bool:
        """Whether each part is one number."""
        return all(isinstance(part, Numbers) and not part.shape for part in self.parts)

    @cached_property
    def is_plain(self) -> bool:
        """Whether each part is one number with no unit."""
        return all(part == SCALAR for part in self.parts)

    @property
    def by_position(self) -> bool:
        return self.form in ("named tuple", "list")

    def __str__(self) -> str:
        if self.form == "list":
            return f"{'an array' if self.is_flat else 'a list'} of length {len(self.parts)}"
        noun = {"dict": "keys", "Series": "index", "DataFrame": "columns"}.get(self.form, "fields")
        return f"a {self.form} with the {noun} {_listed(self.keys)}"


Node: TypeAlias = Numbers | Group
SCALAR = Numbers()


def check_size(size: int) -> None:
    if not 1 <= size <= MAX_OUTPUTS:
        raise BadValue(f"returned {size:,} outputs; a sample must have 1 to {MAX_OUTPUTS:,}")


def title(place: str, key: Label, indexed: bool = False) -> str:
    """What the part under `key` of the one at `place` is called: "ward.wait", or "curve[3]"."""
    if indexed or not isinstance(key, str):
        return f"{place}[{labels.text(key)}]"
    return f"{place}.{key}" if place and not key.startswith("[") else place + key


class Part(NamedTuple):
    """A place in a sample, down to one entry of an array, and the outputs that it holds."""

    title: str
    key: str
    node: Node
    outputs: range
    parts: tuple[Part, ...]

    @property
    def is_output(self) -> bool:
        return isinstance(self.node, Numbers) and not self.node.shape

    def all(self) -> Iterator[Part]:
        yield self
        for part in self.parts:
            yield from part.all()


def parts_of(root: Node) -> Part:
    """Name every place. Where two would have the same title, the later gets a number."""
    taken: set[str] = set()

    def named(node: Node, wanted: str, key: str, start: int) -> Part:
        name, count = wanted, itertools.count(2)
        while name in taken:
            name = f"{wanted} ({next(count)})"
        if node is not root:
            taken.add(name)
        parts, stop = [], start
        for label, child, indexed in _children(node):
            parts.append(named(child, title(name, label, indexed), labels.text(label), stop))
            stop += child.size
        return Part(name, key, node, range(start, start + node.size), tuple(parts))

    return named(root, "", "", 0)


def _children(node: Node) -> Iterator[tuple[Label, Node, bool]]:
    if isinstance(node, Group):
        return zip(node.keys, node.parts, itertools.repeat(node.form == "Series"))
    keys = node.keys or range(node.shape[0] if node.shape else 0)
    return zip(keys, itertools.repeat(Numbers(node.shape[1:], node.unit)), itertools.repeat(True))


def record(node: Node) -> dict[str, Any]:
    """JSON values. What is left out has its default, so one plain number is {}."""
    fields: dict[str, Any] = {}
    if node.keys is not None:
        fields["keys"] = list(map(labels.record, node.keys))
    if isinstance(node, Group):
        return {"form": node.form, **fields, "parts": list(map(record, node.parts))}
    return fields | {name: v for name in ("shape", "unit", "axis") if (v := getattr(node, name))}


def from_record(fields: dict[str, Any]) -> Node:
    keys = tuple(map(labels.from_record, fields["keys"])) if "keys" in fields else None
    if "form" in fields:
        return Group(fields["form"], keys or (), tuple(map(from_record, fields["parts"])))
    shape, axis = (tuple(fields.get(name, ())) for name in ("shape", "axis"))
    return Numbers(shape, fields.get("unit", ""), keys, axis) if fields else SCALAR


def _listed(keys: tuple[Label, ...]) -> str:
    return show([key.text if isinstance(key, labels.Special) else key for key in keys[:13]])
