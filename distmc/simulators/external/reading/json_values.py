"""Values at a path in JSON: one document, or many, with lines of a log between them."""

from __future__ import annotations

import difflib
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any, TypeAlias

from distmc.simulators.external.numbers import Unreadable, read_number
from distmc.simulators.external.reading.reduction import NoValue, Reduction
from distmc.simulators.external.text import last_lines, pieces_of, without_escapes

LONGEST_DOCUMENT = 64 * 2**20

Path: TypeAlias = tuple[str | None, ...]
"""Keys and positions. None stands for all of them."""
_Item: TypeAlias = tuple[str, object]
"""Where a value is, and the value."""

_STEP = re.compile(
    r"""\.?\[(?:\*?|(-?\d+)|"([^"]*)"|'([^']*)')\]|\.(?:\*|"([^"]*)"|([^.\[\]"*]+))"""
)
_SURELY_JSON = r'\{\s*(?:["}]|\Z)|\[\s*(?:\{|\[\s*[-\d\[{"]|"|\Z)'
_START = re.compile(
    rf"^[ \t]*(?=(?P<sure>{_SURELY_JSON})|\[\s*(?:-?\d[\d.]*(?:[eE][-+]?\d+)?|NaN)\s*[,\]])",
    re.MULTILINE,
)
_ENDS_LINE = re.compile(r"[ \t\0\x1a]*$", re.MULTILINE)


class _Absent(str):
    """In place of a value: why there is none."""


def parse_path(text: str) -> Path:
    rest = re.sub(r"^\$(?=$|[.\[])", "", text.strip())
    rest = "" if rest == "." else rest if rest[:1] in ".[" else "." + rest
    steps: list[str | None] = []
    while rest:
        if not (step := _STEP.match(rest)):
            raise ValueError(
                f"{text!r:.80} is not a JSON path, such as results.loss, runs[0].loss, "
                'runs[*].loss or results["a.b"]'
            )
        steps.append(next((key for key in step.groups() if key is not None), None))
        rest = rest[step.end() :]
    return tuple(steps)


def read_json(file: IO[bytes], wanted: Sequence[tuple[Path, str | None]]) -> list[Reduction[Any]]:
    reductions = [Reduction(how, _read) for _, how in wanted]
    absent: dict[Path, object] = {}
    for document in _documents(file):
        for (path, _), reduction in zip(wanted, reductions, strict=True):
            items = list(_follow(document, path, ""))
            # A stream of documents may have other kinds among them.
            if all(isinstance(value, _Absent) for _, value in items):
                absent[path] = items[0][1] if items else "its list of values is empty"
                continue
            for item in items:
                reduction.add(item)
    for (path, _), reduction in zip(wanted, reductions, strict=True):
        if not reduction.count:
            raise NoValue(absent[path])
    return reductions


def _follow(value: Any, path: Path, where: str) -> Iterator[_Item]:
    if not path and not isinstance(value, list):
        yield where, value
        return
    step, rest = path[0] if path else None, path[1:]
    if isinstance(value, dict) and (step is None or step in value):
        for key in value if step is None else [step]:
            yield from _follow(value[key], rest, f"{where}.{key}".removeprefix("."))
    elif isinstance(value, list) and step is None:
        for position, each in enumerate(value):
            yield from _follow(each, rest, f"{where}[{position}]")
    elif isinstance(value, list) and _is_position(step or "", len(value)):
        yield from _follow(value[int(step or "")], rest, f"{where}[{step}]")
    else:
        yield where, _Absent(f"{where or 'the JSON'} has no {step or '*'!r}{_hint(value, step)}")


def _is_position(step: str, length: int) -> bool:
    return bool(re.fullmatch(r"-?[0-9]{1,18}", step)) and -length <= int(step) < length


def _hint(value: object, step: str | None) -> str:
    if isinstance(value, list):
        return f": it is a list of {len(value):,}, so write [0], [-1] or [*] after it"
    if not isinstance(value, dict):
        return f": it is {json.dumps(value)[:80]}"
    if dotted := next((key for key in value if key.startswith(f"{step}.")), None):
        return f'; write ["{dotted}"] for a key with a dot in it'
    nearest = difflib.get_close_matches(step or "", list(value)[:200], n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else f"; it has {', '.join(value)[:300]}"


def _read(item: _Item) -> float:
    where, value = item
    if isinstance(value, _Absent):
        raise NoValue(value)
    if isinstance(value, float | bool) and math.isfinite(value):
        return float(value)
    if isinstance(value, dict):
        raise NoValue(f"{where or 'the JSON'} is an object; add one of {', '.join(value)[:300]}")
    try:
        return read_number(value if isinstance(value, str) else json.dumps(value))
    except Unreadable as error:
        raise NoValue(f"{where} is {json.dumps(value)[:80]}, which {error}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        for key, value in pairs:
            if entries[key] != value and entries[key] is not value:
                raise NoValue(f"it gives the name {key!r:.80} twice, with different values")
    return entries


def _documents(file: IO[bytes]) -> Iterator[object]:
    """A document that is broken or cut short is an error, so no other stands in for it."""
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=float)
    blocks = _whole_lines(file)
    text, position, lines_before, found = "", 0, 0, False
    while True:
        if not (start := _START.search(text, position)):
            if not (block := next(blocks, "")):
                break
            text, position, lines_before = block, 0, lines_before + text.count("\n")
            continue
        position = start.end()
        try:
            document, end = decoder.raw_decode(text, position)
        except RecursionError:
            raise NoValue("its JSON is nested too deeply") from None
        except json.JSONDecodeError as error:
            if not text[error.pos :].strip() and (more := _more(blocks, len(text) - position)):
                lines_before += text.count("\n", 0, start.start())
                text, position = text[start.start() :] + more, 0
            elif start["sure"] is not None:
                raise NoValue(
                    f"its JSON is broken or cut short on line {lines_before + error.lineno} "
                    f"({error.msg}):\n{last_lines(text[: error.pos + 1], count=3)}"
                ) from None
            else:
                position += 1
            continue
        if _ENDS_LINE.match(text, end):
            found = True
            yield document
        elif start["sure"] is not None:
            raise NoValue(f"text follows its JSON:\n{last_lines(text[: end + 40], count=3)}")
        position = end
    if not found:
        raise NoValue(
            f"no line starts a JSON object or list. The text ends:\n{last_lines(text)}"
            if text.strip()
            else "it is empty"
        )


def _more(blocks: Iterator[str], held: int) -> str:
    """As much again as is held, so that a long document is parsed only a few times."""
    parts, size = [], 0
    while size < held and held + size <= LONGEST_DOCUMENT and (block := next(blocks, "")):
        parts.append(block)
        size += len(block)
    if held > LONGEST_DOCUMENT:
        raise _too_long()
    return "".join(parts)


def _whole_lines(file: IO[bytes]) -> Iterator[str]:
    parts: list[str] = []
    for piece in pieces_of(file):
        lines, newline, rest = piece.rpartition("\n")
        if newline:
            yield without_escapes("".join(parts) + lines + newline)
            parts = []
        parts.append(rest)
        if sum(map(len, parts)) > LONGEST_DOCUMENT:
            raise _too_long()
    if last := "".join(parts):
        yield without_escapes(last)


def _too_long() -> NoValue:
    return NoValue(
        f"it has a JSON document over the limit of {LONGEST_DOCUMENT:,} characters; "
        "write one small document on each line, or use read"
    )
