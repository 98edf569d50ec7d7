"""Checking where a user says that each output is."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from distmc.samples.outputs import MAX_OUTPUTS
from distmc.simulators.external.reading.json_values import parse_path
from distmc.simulators.external.reading.patterns import Pattern
from distmc.simulators.external.reading.reduction import REDUCTIONS
from distmc.simulators.external.reading.xml_values import Query
from distmc.simulators.external.staging import path_text

Patterns: TypeAlias = Pattern | dict[str, Pattern] | None

_KINDS = ("column", "json", "xml", "pattern")
_KEYS = ("file", *_KINDS, "attribute", "reduce")
_OTHER_WORDS = {"maximum": "max", "minimum": "min", "average": "mean", "avg": "mean"}
_OTHER_WORDS |= {"total": "sum", "final": "last", "regex": "pattern", "xpath": "xml"}


class Output(NamedTuple):
    file: str | None
    """None for standard output."""
    kind: str
    """One of the kinds that a user can name, or "last" for the value that ends the text."""
    query: Any = None
    reduce: str | None = None

    def identity(self) -> object:
        query = self.query
        if isinstance(query, Pattern):
            query = query.strict.pattern, int(query.strict.flags)
        plain = tuple(query) if isinstance(query, tuple) else query
        return self.file, self.kind, plain, self.reduce or "last"


def checked_patterns(pattern: object) -> Patterns:
    if not isinstance(pattern, Mapping):
        return None if pattern is None else Pattern.compile(pattern, "pattern")
    _check_names("a dict of patterns", pattern)
    return {
        name: Pattern.compile(item, f"the pattern of {name!r}") for name, item in pattern.items()
    }


def checked_outputs(outputs: object) -> dict[str, Output]:
    if not isinstance(outputs, Mapping):
        raise TypeError(
            'outputs must be a dict such as {"drag": {"file": "forces.csv", "column": "Cd"}}, '
            f"not {outputs!r:.80}"
        )
    _check_names("outputs", outputs)
    checked = {}
    for name, given in outputs.items():
        try:
            checked[name] = _checked_output(given)
        except (TypeError, ValueError) as error:
            raise type(error)(f"the output {name!r}: {error}") from None
    return checked


def _check_names(what: str, entries: Mapping[Any, Any]) -> None:
    if not 1 <= len(entries) <= MAX_OUTPUTS or not all(isinstance(key, str) for key in entries):
        raise ValueError(
            f"{what} must have 1 to {MAX_OUTPUTS:,} entries, named by strings; "
            f"this one has {len(entries):,}"
        )


def _checked_output(given: object) -> Output:
    if not isinstance(given, Mapping):
        raise TypeError(
            "each output has a name and says where its value is, as in "
            f'drag = {{ file = "forces.csv", column = "Cd" }}, not {given!r:.80}'
        )
    given = {key: value for key, value in given.items() if value is not None}
    for key in given:
        _check_among("a key", key, _KEYS)
    if len(kinds := [kind for kind in _KINDS if kind in given]) != 1:
        has = " and ".join(kinds) or "none"
        raise ValueError(f"give exactly one of column, json, xml and pattern; it has {has}")
    kind, query = kinds[0], given[kinds[0]]
    if "attribute" in given and kind != "xml":
        raise ValueError(f"attribute goes with xml, not with {kind}")
    if (reduce := given.get("reduce")) is not None:
        reduce = reduce.strip().lower() if isinstance(reduce, str) else reduce
        _check_among("reduce", reduce, REDUCTIONS)
    if kind == "pattern":
        query = Pattern.compile(query, "the pattern")
    elif kind == "column" and isinstance(query, int) and not isinstance(query, bool):
        if query < 1:
            raise ValueError(f"columns are numbered from 1, so there is no column {query}")
    else:
        query = _text(kind, query)
        if kind == "json":
            query = parse_path(query)
        elif kind == "xml":
            attribute = _text("attribute", given["attribute"]) if "attribute" in given else None
            query = Query.parse(query, attribute and attribute.removeprefix("@"))
    file = path_text("file", given["file"]) if "file" in given else None
    return Output(file, kind, query, reduce)


def _text(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise TypeError(f"{key} must be text that is not empty, not {value!r:.80}")
    return value.strip()


def _check_among(what: str, word: object, known: tuple[str, ...]) -> None:
    if word not in known:
        lowered = _OTHER_WORDS.get(str(word).lower(), str(word).lower())
        nearest = difflib.get_close_matches(lowered, known, n=1)
        raise ValueError(
            f"{what} must be one of {', '.join(known)}, not {word!r:.80}"
            + (f"; did you mean {nearest[0]!r}?" if nearest else "")
        )
