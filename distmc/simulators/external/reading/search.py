"""Searching text for patterns as it streams."""

from __future__ import annotations

import bisect
import contextlib
import re
import signal
import threading
from collections.abc import Iterator
from typing import NamedTuple

from distmc.simulators.base import SampleFailed
from distmc.simulators.external.numbers import Unreadable, read_capture
from distmc.simulators.external.reading.patterns import Pattern, twin_of
from distmc.simulators.external.reading.reduction import NoValue, Reduction
from distmc.simulators.external.text import last_lines, shown

LONGEST_MATCH = 2**16
"""Characters that a pattern's match may span."""
# Processor time for a search: about a thousand times what a sound pattern needs.
_SECONDS, _SECONDS_PER_CHARACTER = 0.5, 1e-5

_IN_WORD = re.compile(r"(?:(?<=\w)|(?<=\w[-./]))[^\W\d]")


class _Found(NamedTuple):
    match: re.Match[str]
    missed: bool
    """Whether only the twin matches."""


class Search:
    """The matches of one pattern so far."""

    def __init__(self, pattern: Pattern, reduce: str | None) -> None:
        self.pattern = pattern
        self.values = Reduction(reduce, self._read)
        self.position = 0
        self._twin = twin_of(pattern.strict)
        self._any_whole = False
        """Whether a match has started at the start of a word."""
        self._longer_word: str | None = None
        self._indented = False

    def advance(self, text: str, limit: int) -> None:
        """Take in the matches that end by `limit`. What lies beyond may yet be continued."""
        if self.values.how == "first" and self.values.count:
            return
        try:
            matches = _matches(self.pattern.strict, text, self.position, limit)
        except TimeoutError:
            raise SampleFailed(
                f"cannot be read, because {self.pattern} backtracks without end. The fault is in "
                r"the pattern: avoid a repeat inside a repeat, as in (?:\w+\s*)+, and a leading .*",
                fatal=True,
            ) from None
        self._any_whole = self._any_whole or not all(map(_starts_in_word, matches))
        if self.values.how == "last" and matches:
            matches, self.position = matches[-1:], matches[-1].end()
            self._longer_word, self._indented = None, False
        try:
            nearly = _matches(self._twin, text, self.position, limit) if self._twin else []
        except TimeoutError:
            nearly, self._twin = [], None
        ends = [max(match.end(), match.end(1)) for match in matches]  # A group may look ahead.
        found = [_Found(match, False) for match in matches]
        for match in nearly:
            after = bisect.bisect_right(ends, match.start(1))
            if after == len(ends) or matches[after].start() >= match.end(1):
                found += [_Found(match, True)] if self._is_missed(match) else []
        found.sort(key=lambda each: each.match.start(1))
        for each in found[: 1 if self.values.how == "first" else None]:
            self.values.add(each)
            if not each.missed and _starts_in_word(each.match):
                self._longer_word = self._longer_word or _word_at(each.match)
        self.position = max([self.position, *ends[-1:], *(each.end() for each in nearly[-1:])])

    def warnings(self) -> dict[str, str]:
        """By subject."""
        found = {}
        if self._longer_word and self._any_whole:
            found["word"] = (
                f"{self.pattern} took a value from {self._longer_word!r}, and also matches without "
                r"the start of that word. Put (?<!\S) before the pattern to leave such lines out, "
                "or spell out the whole word"
            )
        if self._indented:
            found["indent"] = (
                f"{self.pattern} leaves out lines that differ from its matches only by being "
                r"indented. Write ^\s* to count them, or ^(?!\s) to say that they do not count"
            )
        if twin_of(self.pattern.strict) and not self._twin:
            found["slow"] = (
                f"{self.pattern} is too intricate to check for lines that it only just misses, and "
                "trying slows each sample; give it fewer repeats"
            )
        return found

    def _is_missed(self, match: re.Match[str]) -> bool:
        """Another word, or an indented line after a ^, may well be another quantity."""
        source = self.pattern.strict.pattern
        if match[0][:1] in " \t" and re.match(r"\^(?:[^\W\d]|\(\?[!:])", source):
            self._indented |= not source.startswith("^(?!")
            return False
        return not (self._any_whole and _starts_in_word(match))

    def _read(self, found: _Found) -> float:
        match = found.match
        if found.missed:
            which = "the last value" if self.values.how == "last" else "the value"
            raise NoValue(
                f"{self.pattern} does not fit {which}, {shown(match[1].strip())}:\n"
                f"{_line_of(match)}\n"
                r"Write \s* wherever the spacing may vary, and (\S+) for the number"
            )
        try:
            return read_capture(match)
        except Unreadable as error:
            raise NoValue(
                f"{self.pattern} captured {shown(match[1])}, which {error}:\n{_line_of(match)}"
            ) from None


def _matches(regex: re.Pattern[str], text: str, start: int, limit: int) -> list[re.Match[str]]:
    with _time_limit(_SECONDS + _SECONDS_PER_CHARACTER * len(text)):
        found = regex.finditer(text, start)
        return [match for match in found if match.end() <= limit and match[1] is not None]


def _starts_in_word(match: re.Match[str]) -> bool:
    return bool(_IN_WORD.match(match.string, match.start()))


def _word_at(match: re.Match[str]) -> str:
    start = match.start()
    before, after = match.string[max(0, start - 40) : start], match.string[start : start + 40]
    return re.split(r"[^\w./-]", before)[-1] + re.split(r"\W", after)[0]


def _line_of(match: re.Match[str]) -> str:
    before = match.string[max(0, match.start(1) - 120) : match.start(1)].rpartition("\n")[2]
    return last_lines(before + match.string[match.start(1) :][:160].partition("\n")[0])


@contextlib.contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Only a signal interrupts `re`, and only the main thread takes one."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGVTALRM, give_up)
    timer = signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, *timer)
        signal.signal(signal.SIGVTALRM, handler or signal.SIG_DFL)
