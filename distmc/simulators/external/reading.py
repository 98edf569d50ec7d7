"""Finding a sample's value in a program's output, in bounded memory."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from distmc.samples.outputs import MAX_OUTPUTS
from distmc.simulators.base import SampleFailed
from distmc.simulators.external.numbers import (
    NOT_FINITE,
    NUMBER,
    Unreadable,
    read_capture,
    read_number,
)
from distmc.simulators.external.text import LogDecoder, last_lines, without_escapes

LONGEST_LINE = 4 * 2**20
"""Characters of the line that holds the value, when there is no pattern."""
LONGEST_MATCH = 2**16
"""Characters that a pattern's match may span."""
_WINDOW = 2**20
_BLANK = " \t\n\v\f\0\x1a\u00a0"


@dataclass(frozen=True)
class Pattern:
    """A user's regular expression, and a `lenient` twin whose group takes any number, or NaN."""

    strict: re.Pattern[str]
    lenient: re.Pattern[str] | None

    @classmethod
    def compile(cls, pattern: object, what: str) -> Pattern:
        if isinstance(pattern, re.Pattern) and isinstance(pattern.pattern, str):
            source, flags = pattern.pattern, pattern.flags | re.MULTILINE
        elif isinstance(pattern, str):
            source, flags = pattern, re.MULTILINE
        else:
            raise TypeError(f"{what} must be a regular expression, not {pattern!r:.80}")
        try:
            strict = re.compile(source, flags)
        except re.error as error:
            raise ValueError(f"{what} '{source}' is not a regular expression: {error}") from None
        if strict.groups != 1:
            raise ValueError(
                f"{what} '{source}' has {strict.groups} groups, and needs exactly one, around the "
                r"number, as in 'loss = (\S+)'. Write \( for a parenthesis, and (?:...) for a "
                "group that captures nothing"
            )
        return cls(strict, _lenient(source, flags))


def _lenient(source: str, flags: int) -> re.Pattern[str] | None:
    """With 'loss = ([0-9.]+)', a last line "loss = NaN" must not let an earlier line count."""
    tokens = re.finditer(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?(?!P<)|[()]", source, re.DOTALL)
    opened: list[re.Match[str]] = []
    for token in tokens:
        if token[0] in ("(", "(?"):
            opened.append(token)
        elif token[0] == ")" and opened and (opening := opened.pop())[0] == "(":
            before, after = source[: opening.start()], source[token.end() :]
            # Without a word to anchor it, the twin would match every number in the log.
            if not re.search(r"[^\W\d]", re.sub(r"\\.|\[[^\]]*\]|\(\?\w*", "", before + after)):
                return None
            anything = rf"([ \t]*(?:{NUMBER}|{NOT_FINITE})(?![^\W\d]))"
            word_end = r"\b" if re.search(r"(?<!\\)[^\W\d]$", after) else ""
            try:
                return re.compile(before + anything + after + word_end, flags)
            except re.error:
                return None
    return None


Patterns = Pattern | dict[str, Pattern] | None


def compile_patterns(pattern: object) -> Patterns:
    if not isinstance(pattern, Mapping):
        return None if pattern is None else Pattern.compile(pattern, "pattern")
    if not 1 <= len(pattern) <= MAX_OUTPUTS or not all(isinstance(key, str) for key in pattern):
        raise ValueError(
            f"a dict of patterns must have 1 to {MAX_OUTPUTS:,} entries, named by strings; "
            f"this one has {len(pattern):,}"
        )
    return {
        name: Pattern.compile(item, f"the pattern of {name!r}") for name, item in pattern.items()
    }


class _Search:
    """The last match of one pattern so far, as the number or as the reason why it is none."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.position = 0
        self.found: float | str | None = None

    def advance(self, text: str, limit: int) -> None:
        """Take in the matches that end by `limit`. What lies beyond may yet be continued."""
        if match := self._last(self.pattern.strict, text, limit):
            self.position = match.end()
            try:
                self.found = read_capture(match)
            except Unreadable as error:
                self.found = f"captured {_shown(match[1])}, which {error}:\n{_line_of(match)}"
        lenient = self.pattern.lenient
        if lenient and (match := self._last(lenient, text, limit)):
            self.found = (
                f"does not fit the last value, {_shown(match[1].strip())}:\n{_line_of(match)}"
            )

    def _last(self, regex: re.Pattern[str], text: str, limit: int) -> re.Match[str] | None:
        last = None
        for match in regex.finditer(text, self.position):
            if match.end() > limit:
                break
            if match[1] is not None:
                last = match
        return last


class Reader:
    """Takes the output piece by piece, and gives the value at the end."""

    def __init__(self, patterns: Patterns, source: str) -> None:
        self._patterns = patterns
        self._source = source
        named = patterns if isinstance(patterns, dict) else {"": patterns} if patterns else {}
        self._searches = {name: _Search(pattern) for name, pattern in named.items()}
        self._pending = bytearray()
        self._decoder: LogDecoder | None = None
        self._text = ""

    def feed(self, data: bytes) -> None:
        self._pending += data
        if len(self._pending) >= _WINDOW:
            self._digest(final=False)

    def finish(self) -> None:
        self._digest(final=True)

    def value(self) -> object:
        """The sample, once `finish` has been called."""
        if not self._searches:
            return self._last_line()
        values = {name: self._found(search) for name, search in self._searches.items()}
        return values if isinstance(self._patterns, dict) else values[""]

    def _digest(self, final: bool) -> None:
        data, self._pending = bytes(self._pending), bytearray()
        self._decoder = self._decoder or LogDecoder(data)
        # An escape code that was cut in two is whole once the next piece is joined to it.
        text = without_escapes(self._text + self._decoder.decode(data, final))
        if not self._searches:
            self._text = _from_last_lines(text)
            return
        limit = len(text) if final else len(text) - LONGEST_MATCH
        # What is kept includes some context before the first place where a match may yet start.
        dropped = 0 if final else max(0, limit - LONGEST_MATCH - 1024)
        for search in self._searches.values():
            search.advance(text, limit)
            search.position = max(search.position, limit - LONGEST_MATCH) - dropped
        self._text = text[dropped:]

    def _found(self, search: _Search) -> float:
        if isinstance(search.found, float):
            return search.found
        regex = f"the pattern '{search.pattern.strict.pattern}'"
        if search.found is not None:
            raise SampleFailed(f"has no value in {self._source}: {regex} {search.found}")
        if not self._text.strip(_BLANK):
            raise SampleFailed(f"has no value: {self._source} is empty")
        raise SampleFailed(
            f"has no value: {regex} matches nothing in {self._source}, "
            f"which ends:\n{last_lines(self._text)}"
        )

    def _last_line(self) -> object:
        line = self._text.rstrip(_BLANK).rpartition("\n")[2]
        if len(line) > LONGEST_LINE:
            raise SampleFailed(
                f"has no value: the last line of {self._source} is over the limit of "
                f"{LONGEST_LINE:,} characters; give a pattern"
            )
        if not (line := line.strip(_BLANK)):
            raise SampleFailed(f"has no value: {self._source} is empty")
        try:
            return _read_json(line) if line[0] in "[{tf" else read_number(line)
        except Unreadable as error:
            raise SampleFailed(
                f"has no value: the last line of {self._source}, {_shown(line)}, {error}. Without "
                "a pattern, that line must be one number, or a JSON list or object of numbers"
            ) from None


def _from_last_lines(text: str) -> str:
    """Enough of the end of `text` for the last line that is not blank, and for a message."""
    content = text.rstrip(_BLANK)
    blank = text[len(content) :]
    start = max(len(content) - LONGEST_LINE - 1, min(content.rfind("\n"), len(content) - 8192), 0)
    return content[start:] + ("\n" if "\n" in blank else blank[:1])


def _read_json(line: str) -> object:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            raise Unreadable("gives a name twice")
        return entries

    try:
        return json.loads(
            line, parse_float=read_number, parse_constant=_not_finite, object_pairs_hook=unique
        )
    except (ValueError, RecursionError):
        raise Unreadable("is neither a number nor JSON") from None


def _not_finite(word: str) -> float:
    raise Unreadable(f"holds {word}")


def _shown(text: str) -> str:
    return repr(text if len(text) <= 200 else f"{text[:100]} … {text[-100:]}")


def _line_of(match: re.Match[str]) -> str:
    before = match.string[max(0, match.start(1) - 120) : match.start(1)].rpartition("\n")[2]
    return last_lines(before + match.string[match.start(1) :][:160].partition("\n")[0])
