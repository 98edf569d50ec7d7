"""Values from the attributes or text of XML elements. Namespaces are ignored."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Sequence
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from distmc.simulators.external.numbers import Unreadable, read_number
from distmc.simulators.external.reading.reduction import NoValue, Reduction
from distmc.simulators.external.text import pieces_of, shown

LONGEST_HELD = 64 * 2**20
"""Characters that may be in memory at once."""

_QUOTED = r"""'[^']*'|"[^"]*\""""
_TAGS_SHOWN = 20


class Query(NamedTuple):
    path: str
    """ElementTree's kind of XPath."""
    attribute: str | None

    @classmethod
    def parse(cls, path: str, attribute: str | None) -> Query:
        given = path
        path = re.sub(
            rf"({_QUOTED})|\{{[^}}]*\}}|[\w.-]+:(?!:)", lambda m: m[1] or "", path.strip()
        )
        path = path.removesuffix("/text()")
        if not attribute and (ending := re.search(r"/@([\w.-]+)$", path)):
            path, attribute = path[: ending.start()], ending[1]
        path = path[1:] if path.startswith(".//") else path
        try:
            if not path or "@" in re.sub(r"\[.*\]", "", path):
                raise SyntaxError
            Element("").findall("." + path if path.startswith("/") else path)
        except (SyntaxError, TypeError, KeyError, StopIteration):
            raise ValueError(
                f"{given!r:.80} is not an XML path, such as .//trip, results/case[@name='a']/drag "
                "or .//step[last()]"
            ) from None
        return cls(path, attribute and re.split("[:}]", attribute)[-1])

    @property
    def streams(self) -> bool:
        """Whether an element's match depends only on its own tag and those that enclose it."""
        return not re.search(r"\[\s*[^@\s]|\.\.", re.sub(_QUOTED, "", self.path))

    def elements(self, document: Element) -> list[Element]:
        """`document` holds the root, whose name a path may start with or leave out."""
        root = document[0]
        if self.path.startswith("/"):
            return document.findall("." + self.path)
        names_root = re.split(r"[/\[]", self.path)[0] == root.tag
        return (document if names_root else root).findall(self.path)


def read_xml(file: IO[bytes], wanted: Sequence[tuple[Query, str | None]]) -> list[Reduction[Any]]:
    """Each time that a piece has been parsed, the complete elements are searched and dropped."""
    queries = [query for query, _ in wanted]
    reductions = [Reduction(how, functools.partial(_read, query)) for query, how in wanted]
    tree = _Tree()

    def harvest() -> bool:
        found = [query.elements(tree.document) for query in queries]
        if any(not set(tree.open).isdisjoint(elements) for elements in found):
            return False
        for elements, reduction in zip(found, reductions, strict=True):
            for element in elements:
                reduction.add(element)
        tree.drop_complete()
        return True

    held = 0
    try:
        for piece in pieces_of(file):
            tree.feed(piece)
            held += len(piece)
            if tree.open and tree.grew and all(query.streams for query in queries) and harvest():
                held = 0
            if held > LONGEST_HELD:
                raise NoValue(
                    f"its path needs over {LONGEST_HELD:,} characters of XML in memory; choose "
                    "small elements, by their names and attributes alone"
                )
        tree.close()
    except ParseError as error:
        raise NoValue(f"its XML is broken or cut short ({error})") from None
    harvest()
    for query, reduction in zip(queries, reductions, strict=True):
        if not reduction.count:
            raise NoValue(
                f"no element matches the path {query.path!r}; its elements are called "
                f"{', '.join(tree.tags)}, and .//name finds one at any depth"
            )
    return reductions


class _Tree:
    def __init__(self) -> None:
        self.document = Element("")
        self.open: list[Element] = []
        self.tags: dict[str, None] = {}
        self.grew = False
        self._parser: Any = XMLPullParser(("start", "end"))
        self._begun = False

    def feed(self, text: str) -> None:
        text = text.replace("\x1a", "") if self._begun else text.replace("\x1a", "").lstrip()
        self._begun |= bool(text)
        self._parser.feed(text)
        self._take(self._parser.read_events())

    def close(self) -> None:
        if not self._begun:
            raise NoValue("it is empty")
        self._parser.close()
        self._take(self._parser.read_events())

    def drop_complete(self) -> None:
        for depth, element in enumerate(self.open, 1):
            element[:] = self.open[depth : depth + 1]

    def _take(self, events: Iterable[tuple[str, Element]]) -> None:
        self.grew = False
        for event, element in events:
            self.grew = True
            if event == "end":
                self.open.pop()
                continue
            element.tag = element.tag.rpartition("}")[2]
            if not self.open:
                self.document.append(element)
            self.open.append(element)
            if len(self.tags) < _TAGS_SHOWN:
                self.tags[element.tag] = None


def _read(query: Query, element: Element) -> float:
    text, what = element.text or "", f"<{element.tag}>"
    if (name := query.attribute) is not None:
        attributes = element.attrib
        if name not in attributes:
            attributes = {key.rpartition("}")[2]: value for key, value in attributes.items()}
        if name not in attributes:
            raise NoValue(
                f"a {what} has no attribute {name!r}, only {', '.join(attributes)[:300] or 'text'}"
                f"; to leave such elements out, end the path with [@{name}]"
            )
        text, what = attributes[name], f"{name} of a {what}"
    elif not text.strip():
        inner = ", ".join([*element.attrib, *{f"<{each.tag}>": None for each in element}])
        raise NoValue(f"a {what} has no text; name an attribute or element of it: {inner[:300]}")
    try:
        return read_number(text)
    except Unreadable as error:
        raise NoValue(f"the {what} is {shown(text.strip())}, which {error}") from None
