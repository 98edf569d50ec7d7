"""A table's lines, and their cells under a given separator."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from distmc.simulators.external import text

LONGEST_LINE = 4 * 2**20

SPACES, ONE_COLUMN = " ", "\n"
SEPARATORS = ("\t", ";", "|", ",", SPACES, ONE_COLUMN)
"""In order of preference, where several fit equally well."""
_BLANK = re.compile(r"""[\s\0\x1a,;"]*|[\s|+:]*[-=_]{3}[-=_\s|+:]*|```\w*\s*""")
# A spreadsheet's #N/A is a missing value, and its row must not vanish as a comment.
_COMMENT = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?])(?:#+|%+|//+|!+)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*+$')
_WORD = re.compile(r'"[^"]*"|\S+')


class BadTable(ValueError):
    """The message completes "the file forces.csv ..."."""


class Line(NamedTuple):
    number: int
    text: str
    comment: bool


def lines_of(file: IO[bytes]) -> Iterator[Line]:
    """The lines that are not blank. A quoted cell may join several."""
    number, rest, opened = 0, "", ""
    for piece in itertools.chain(text.pieces_of(file), ["\n"]):
        *whole, rest = (rest + piece).split("\n")
        if len(rest) + len(opened) > LONGEST_LINE:
            raise BadTable(f"has a line over the limit of {LONGEST_LINE:,} characters")
        for line in whole:
            number += 1
            line, opened = opened + text.without_escapes(line).rstrip("\x1a"), ""
            if comment := _COMMENT.match(line):
                yield Line(number, line[comment.end() :], True)
            elif line.count('"') % 2 and _OPEN_QUOTE.search(line):
                opened = line + "\n"
            elif not _BLANK.fullmatch(line):
                yield Line(number, line, False)
    if opened:
        raise BadTable(f"has a quote that is never closed, in {opened.splitlines()[0]!r:.80}")


def split(line: Line, separator: str) -> list[str]:
    content = line.text
    if separator == SPACES:
        if '"' in content:
            return [word.strip('"') for word in _WORD.findall(content.strip().strip("()"))]
        if "(" in content and not re.search(r"[^\W\d]\(", content):  # OpenFOAM's vectors.
            content = content.replace("(", " ").replace(")", " ")
        return content.split() or [""]
    if separator == ONE_COLUMN:
        return [content.strip().strip('"')]
    if '"' not in content:
        return [cell.strip() for cell in content.split(separator)]
    try:
        cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [content]
    return [cell.strip() for cell in cells]


def fits(cells: list[str], width: int) -> bool:
    return len(cells) == width or (len(cells) > width and not any(cells[width:]))


def quoted(line: Line) -> str:
    return f"line {line.number}, {line.text.strip()!r:.200}"
