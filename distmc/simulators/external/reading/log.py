"""A program's log, read as it streams: by patterns, or else by its last value."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

from distmc.simulators.external.numbers import Unreadable, read_number
from distmc.simulators.external.reading import search
from distmc.simulators.external.reading.reduction import NoValue
from distmc.simulators.external.text import LogDecoder, last_lines, shown, without_escapes

LONGEST_VALUE = 4 * 2**20
"""Characters of the last line, or of JSON over several lines, when there is no pattern."""
_WINDOW = 2**20
_BLANK = " \t\n\v\f\0\x1a\u00a0"


class Log:
    """Takes the text piece by piece. Ask for values after `finish`."""

    def __init__(self, searches: Sequence[search.Search]) -> None:
        self._searches = searches
        self._problems: dict[search.Search, NoValue] = {}
        self._pending = bytearray()
        self._decoder: LogDecoder | None = None
        self._text = ""

    def feed(self, data: bytes) -> None:
        self._pending += data
        if len(self._pending) >= _WINDOW:
            self._digest(final=False)

    def finish(self) -> None:
        self._digest(final=True)

    def value_of(self, sought: search.Search) -> float:
        if sought in self._problems:
            raise self._problems[sought]
        if sought.values.count:
            return sought.values.value()
        if not self._text.strip(_BLANK):
            raise NoValue("it is empty")
        raise NoValue(f"{sought.pattern} matches nothing. The text ends:\n{last_lines(self._text)}")

    def last_value(self) -> object:
        if not (text := self._text.rstrip(_BLANK)):
            raise NoValue("it is empty")
        line = text.rpartition("\n")[2]
        if len(line) > LONGEST_VALUE:
            raise NoValue(
                f"its last line is over the limit of {LONGEST_VALUE:,} characters; give a pattern"
            )
        line = line.strip(_BLANK)
        try:
            if line[0] in "[{tf" or line[-1] in "]}":
                return _last_json(text, line)
            return read_number(line)
        except Unreadable as error:
            raise NoValue(
                f"its last line, {shown(line)}, {error}. Without a pattern or outputs, the text "
                "must end with a line of one number, or with a JSON list or object of numbers"
            ) from None

    def _digest(self, final: bool) -> None:
        data, self._pending = bytes(self._pending), bytearray()
        self._decoder = self._decoder or LogDecoder(data)
        # An escape code that was cut in two is whole once the next piece is joined to it.
        text = without_escapes(self._text + self._decoder.decode(data, final))
        if not self._searches:
            self._text = _end_of(text)
            return
        span = search.LONGEST_MATCH
        limit = len(text) if final else len(text) - span
        # What is kept includes some context before the first place where a match may yet start.
        dropped = 0 if final else max(0, limit - span - 1024)
        for each in self._searches:
            if each not in self._problems:
                try:
                    each.advance(text, limit)
                except NoValue as problem:  # It must wait, since the program may yet fail.
                    self._problems[each] = problem
                each.position = max(each.position, limit - span) - dropped
        self._text = text[dropped:]


def _end_of(text: str) -> str:
    """The last line that is not blank, and all that may be JSON which ends there."""
    content = text.rstrip(_BLANK)
    blank, earliest = text[len(content) :], max(0, len(content) - LONGEST_VALUE - 1)
    brackets = (at for mark in "[{" if (at := content.find(mark, earliest)) >= 0)
    start = content.rfind("\n", 0, min(brackets, default=len(content)))
    return content[max(start, earliest) :] + ("\n" if "\n" in blank else blank[:1])


def _last_json(text: str, line: str) -> object:
    """The last line as JSON, or else the JSON that starts an earlier line and ends the text."""
    decoder = json.JSONDecoder(
        parse_float=read_number, parse_constant=_not_finite, object_pairs_hook=_unique
    )
    try:
        return decoder.decode(line)
    except (ValueError, RecursionError):
        pass
    # Only a line after which the brackets balance can be the start.
    depth, end = 0, len(text)
    for earlier in reversed(text.split("\n")):
        bare = re.sub(r'"(?:[^"\\]|\\.)*+"', "", earlier)
        depth += sum(map(bare.count, "]}")) - sum(map(bare.count, "[{"))
        end -= len(earlier) + 1
        if depth <= 0:
            break
    try:
        return decoder.decode(text[end + 1 :].strip(_BLANK))
    except (ValueError, RecursionError):
        raise Unreadable("is neither a number nor JSON") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise Unreadable("gives a name twice")
    return entries


def _not_finite(word: str) -> float:
    raise Unreadable(f"holds {word}")
