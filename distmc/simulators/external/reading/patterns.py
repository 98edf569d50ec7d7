"""A user's regular expression, and a looser twin that finds the lines which it nearly matches."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from distmc.simulators.external.numbers import NOT_FINITE, NUMBER

_TOKEN = re.compile(
    r"(?P<atom>\\(?:x\w\w|u\w{4}|U\w{8}|N\{[^}]*\}|.)|\[\^?\]?(?:\\.|[^\]\\])*\]"
    r"|\(\?#[^)]*\)|\(\?[a-zA-Z]+\)|\((?:\?(?:P<\w+>|<?[=!]|[-a-zA-Z]*:|))?|.)"
    r"(?P<repeat>(?:[*+?]|\{\d*,?\d*\})[?+]?)?",
    re.DOTALL,
)
_SPACE = re.compile(r"\\?[ \t]|\\[st]|\[(?: |\\[st])+\]")
_MARK = re.compile(r"[=:,;]|\\[=:,;()\[\]|]")
_OPTIONAL = ("*", "?", "{0", "{,")
_ENDLESS = ("*", "+", "*?", "+?")
_LOOKAROUND = ("(?=", "(?!", "(?<=", "(?<!")

_ANY_NUMBER = f"(?-x:{NUMBER}|{NOT_FINITE})"
# A space may vanish unless that joins two words or numbers. A full field may touch its label.
_STILL_APART = r"(?:(?<![\w.])|(?![\w.])(?<!\d[eEdD])|(?<=[^\W\d])(?=\d+\.\d))"
_SPACE_OR_SIGN = r"(?:(?<!\S)|(?=[-−*])(?<!\d[eEdD]))"


@dataclass(frozen=True)
class Pattern:
    strict: re.Pattern[str]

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
        except (re.error, RecursionError, OverflowError) as error:
            raise ValueError(f"{what} '{source}' is not a regular expression: {error}") from None
        if strict.groups != 1:
            raise ValueError(
                f"{what} '{source}' has {strict.groups} groups, and needs exactly one, around the "
                r"number, as in 'loss\s*=\s*(\S+)'. Write \( for a parenthesis, and (?:...) for a "
                "group that captures nothing"
            )
        return cls(strict)

    def __str__(self) -> str:
        return f"the pattern '{self.strict.pattern}'"

    def warnings(self) -> Iterator[str]:
        """Said before the run, since `sample_timeout` may end a hopeless search and hide why."""
        tokens = list(_tokens(self.strict))
        for start in (n for n, (atom, _) in enumerate(tokens) if atom in ("(", "(?:")):
            *inner, (_, repeat) = tokens[start + 1 : _closing(tokens, start) + 1]
            needed = [each for _, each in inner if not each.startswith(_OPTIONAL)]
            if repeat in _ENDLESS and needed in (["+"], ["+?"]):
                yield (
                    f"{self} has a repeat inside a repeat, so it may backtrack without end on a "
                    r"line that it does not match; write [\w\s]+ in place of (?:\w+\s*)+"
                )


@functools.cache
def twin_of(strict: re.Pattern[str]) -> re.Pattern[str] | None:
    """The pattern with any spacing, and with any number or NaN in its group.

    With 'loss = ([0-9.]+)', neither "loss = NaN" nor "loss =-1.5" may let an earlier line count.
    """
    tokens = list(_tokens(strict))
    start = next((n for n, (atom, _) in enumerate(tokens) if re.match(r"\((?!\?[^P])", atom)), None)
    if start is None:
        return None
    end = _closing(tokens, start)
    before, after = tokens[:start], tokens[end + 1 :]
    for n, (atom, _) in enumerate(before):
        if atom == "(?<=":
            before[n] = "(?:", ""
    if labelled := any(len(atom) == 1 and atom.isalpha() for atom, _ in before + after):
        group = rf"({_ANY_NUMBER}(?![^\W\d])){tokens[end][1]}"
        before.append((" ", "*"))
        if after and after[-1][0].isalpha():
            after.append((r"\b", ""))
    elif any(_SPACE.fullmatch(atom) for atom, _ in before):
        # With no word to anchor it, a group that took any number would match all over the log.
        group = f"(?={_ANY_NUMBER})" + "".join(map("".join, tokens[start : end + 1]))
    else:
        return None
    try:
        source = _loosened(before, labelled) + group + _loosened(after, labelled)
        return re.compile(source, strict.flags)
    except re.error:
        return None


def _tokens(pattern: re.Pattern[str]) -> Iterator[tuple[str, str]]:
    """Each atom of the source, with the repetition that follows it."""
    in_comment = False
    for token in _TOKEN.finditer(pattern.pattern):
        atom = token["atom"]
        if pattern.flags & re.VERBOSE:
            in_comment = atom == "#" or (in_comment and atom != "\n")
            if in_comment or atom.isspace():
                continue
        yield atom, token["repeat"] or ""


def _closing(tokens: list[tuple[str, str]], start: int) -> int:
    steps = ((atom[0] == "(" and atom[-1] != ")") - (atom == ")") for atom, _ in tokens[start:])
    return start + [*itertools.accumulate(steps), 0].index(0)


def _loosened(tokens: list[tuple[str, str]], labelled: bool) -> str:
    parts: list[str] = []
    gap: list[tuple[str, str]] = []  # The spaces since the last other atom.
    verbatim_until = -1
    for n, (atom, repeat) in enumerate([*tokens, ("", "")]):
        if n <= verbatim_until:
            parts.append(atom + repeat)
            continue
        if _SPACE.fullmatch(atom):
            gap.append((atom, repeat))
            continue
        mark = labelled and bool(_MARK.fullmatch(atom)) and not repeat
        if gap or mark or atom == "$":
            parts.append(_gap(gap, labelled))
        parts.append(atom + repeat)
        gap = [(" ", "*")] if mark or (labelled and atom == "^") else []
        if atom in _LOOKAROUND:
            verbatim_until = _closing(tokens, n)
    return "".join(parts)


def _gap(spaces: list[tuple[str, str]], labelled: bool) -> str:
    blank = r"\s*" if any("s" in atom for atom, _ in spaces) else r"[^\S\r\n]*"
    if all(repeat.startswith(_OPTIONAL) for _, repeat in spaces):
        return blank
    return blank + (_STILL_APART if labelled else _SPACE_OR_SIGN)
