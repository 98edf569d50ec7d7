"""The outputs of a run's samples: their names and units, and the structure that they come in."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

from distmc.samples.outputs import figures, labels, reading, settings, structure
from distmc.samples.outputs.settings import Amount, Setting
from distmc.samples.outputs.structure import SCALAR, Group, Node, Numbers, Part

Kind = Literal["number", "array", "dict"]


class Curve(NamedTuple):
    """Outputs that lie along an axis: an array's last, or an index of numbers, dates or times."""

    name: str
    outputs: range
    x: tuple[float, ...]
    """In the order of the outputs, which need not be increasing."""
    labels: tuple[str, ...]
    axis: str
    dates: bool
    """Whether `x` counts milliseconds since 1970."""


class Layout:
    """Converts between a row, with one entry for each output, and the structure of a sample."""

    def __init__(self, kind: Kind = "number", names: Sequence[str] = ("value",)) -> None:
        """The layout of one number, a 1-D array or a dict of numbers."""
        self.structure: Node = SCALAR
        if kind == "array":
            self.structure = Numbers((len(names),))
        elif kind == "dict":
            self.structure = Group("dict", tuple(names), (SCALAR,) * len(names))

    @staticmethod
    def of_structure(node: Node) -> Layout:
        return NUMBER if node == SCALAR else _shared(node)

    @classmethod
    def array(cls, size: int) -> Layout:
        structure.check_size(size)
        return cls.of_structure(Numbers((size,)))

    @classmethod
    def of(cls, shaped: object) -> Layout:
        """The layout of a setting, or of a figure in a sample's structure."""
        return NUMBER if shaped is None else cls.of_structure(reading.describe(shaped))

    @classmethod
    def implied(cls, given: Sequence[Setting]) -> Layout:
        """The outputs that tolerances and limits name, before any sample has been seen."""
        return cls.of_structure(settings.outline(given))

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Layout:
        return cls.of_structure(structure.from_record(record))

    def record(self) -> dict[str, Any]:
        return structure.record(self.structure)

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout.of_structure, (self.structure,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take a pickle from the first release."""
        self.structure = Layout(state["kind"], state["names"]).structure

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Layout) and self.structure == other.structure)

    def __hash__(self) -> int:
        return hash(self.structure)

    def __len__(self) -> int:
        return self.structure.size

    def __str__(self) -> str:
        return str(self.structure)

    def __repr__(self) -> str:
        return f"<Layout: {self}>"

    @cached_property
    def kind(self) -> Kind:
        """One row of numbers by position is an "array", and any other structure a "dict"."""
        node = self.structure
        if isinstance(node, Group):
            return "array" if node.by_position and node.is_flat else "dict"
        if node.keys is not None or len(node.shape) > 1:
            return "dict"
        return "array" if node.shape else "number"

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Unique, such as "wait", "ward.wait" or "curve[3]". An array's are "0", "1" and so on."""
        if self.kind == "array":
            return tuple(map(str, range(len(self))))
        return ("value",) if self.kind == "number" else self.titles

    @cached_property
    def titles(self) -> tuple[str, ...]:
        """The names as people should read them: "[0]", a named tuple's field, or "" if alone."""
        return tuple(part.title for part in self._outputs)

    @cached_property
    def units(self) -> tuple[str, ...]:
        return tuple(getattr(part.node, "unit", "") for part in self._outputs)

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(filter(None, map(_curve, self._root.all())))

    def label(self, output: int) -> str:
        """How a message refers to one output."""
        if self.kind == "number":
            return "the output"
        title = self.titles[output]
        return f"output {output}" if title == f"[{output}]" else f"output {title!r}"

    def select(self, name: str) -> list[int]:
        """The outputs that a name covers, as a key of a tolerance would; none if it is unknown."""
        part = settings.find(self._root, name, self._by_title)
        return [] if part is None else list(part.outputs)

    def places_in(self, other: Layout) -> list[int] | None:
        """Where each output is among the other's, if the two differ in nothing but their order."""
        if self._unordered != other._unordered or not self._unordered:
            return None
        places = {title: place for place, title in enumerate(other.titles)}
        return [places[title] for title in self.titles]

    def shaped(self, row: Sequence[Any]) -> Any:
        """Put one figure for each output into the sample's structure."""
        return figures.shaped(self.structure, row)

    def holding(self, items: Sequence[Any]) -> Any:
        """As `shaped`, for things that are not numbers: they go in dicts and tuples."""
        return figures.nested(self._root, items, "objects")

    def plain(self, row: Sequence[Any]) -> Any:
        """As `shaped`, in the lists and dicts of JSON."""
        return figures.nested(self._root, row, "json")

    def row(self, shaped: Any) -> list[Any]:
        """The inverse of `shaped`, `holding` and `plain`."""
        return figures.flattened(self.structure, shaped)

    items = row

    def each(self, name: str, setting: Setting, default: float | None = None) -> tuple[float, ...]:
        """The value of the setting `name` for each output. Those left out get `default`."""
        if not isinstance(setting, dict | tuple | Amount):
            return (setting,) * len(self)
        values = settings.spread(name, setting, self._root, self._by_title)
        if default is None and None in values:
            raise ValueError(f"{name} lacks the output {self.names[values.index(None)]!r}")
        return tuple(
            settings.in_unit(name, value, self.units[output], self.label(output))
            if isinstance(value, Amount)
            else (default if value is None else value)  # type: ignore[misc]
            for output, value in enumerate(values)
        )

    def without_units(self, name: str, setting: Setting) -> Setting:
        """The same setting as plain numbers, in the units of the outputs."""
        if not any(isinstance(number, Amount) for number in settings.numbers_in(setting)):
            return setting
        values = self.each(name, setting, 0.0)
        return values[0] if len(set(values)) == 1 else settings.as_setting(name, self.plain(values))

    @cached_property
    def _root(self) -> Part:
        return structure.parts_of(self.structure)

    @cached_property
    def _outputs(self) -> list[Part]:
        return [part for part in self._root.all() if part.is_output]

    @cached_property
    def _unordered(self) -> frozenset[object]:
        """What the structure is in any order; empty if repeated keys make the order matter."""
        parts = list(self._root.all())
        if any(len({each.key for each in part.parts}) < len(part.parts) for part in parts):
            return frozenset()
        return frozenset((part.title, part.key, _sort_of(part.node)) for part in parts)

    @cached_property
    def _by_title(self) -> dict[str, Part]:
        return {part.title: part for part in self._root.all()}


NUMBER = Layout()


@lru_cache(maxsize=16)
def _shared(node: Node) -> Layout:
    """One object for equal structures, so that their names are worked out once."""
    layout = Layout()
    layout.structure = node
    return layout


def _sort_of(node: Node) -> object:
    return node.form if isinstance(node, Group) else (node.shape, node.unit)


def _curve(part: Part) -> Curve | None:
    node = part.node
    if not isinstance(node, Numbers) or len(node.shape) != 1 or node.size < 2:
        return None
    keys = node.keys or range(node.size)
    places = [place for key in keys if (place := labels.position(key)) is not None]
    if len(places) < len(keys) or len({dates for _, dates in places}) > 1:
        return None
    axis = (node.axis and node.axis[0]) or ""
    if isinstance(keys[0], labels.Special) and keys[0].kind == "timedelta":
        axis = f"{axis} (seconds)" if axis else "seconds"
    x, texts = tuple(x for x, _ in places), tuple(map(labels.text, keys))
    return Curve(part.title, part.outputs, x, texts, axis, places[0][1])
