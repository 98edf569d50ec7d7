"""Telling a table's separator and header from its first lines."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from distmc.simulators.external.numbers import is_number
from distmc.simulators.tables.lines import ONE_COLUMN, SPACES, BadTable, Line, fits, quoted, split

UNIT = re.compile(r"\[[^\]]*\]|\([^)]*\)")


class Layout(NamedTuple):
    separator: str
    width: int
    names: list[str]
    """Empty if there is no header."""
    start: int
    """The number of the header's line, or of the line before the first row."""
    n_numbers: int
    """How many cells of the first lines it makes numbers of."""


def _filled(cells: list[str]) -> int:
    """The width without the empty cells that a spreadsheet or a last separator leaves."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)


def as_header(line: Line, separator: str, width: int) -> list[str] | None:
    """The line as `width` names, if it can be that."""
    readings = [split(line, separator)]
    if separator == SPACES:
        # A name may hold a space before its unit, or anywhere if more than one separates names.
        readings.append(re.findall(rf"\S+(?: (?:{UNIT.pattern}))?", line.text))
        readings.append(re.split(r"\s\s+|\t", line.text.strip()))
    for names in readings:
        if fits(names, width) and all(names[1:width]) and names[width - 1]:
            return [unicodedata.normalize("NFC", name) for name in names[:width]]
    return None


def positions(names: list[str], wanted: str) -> list[int]:
    """Where a name is; failing that, with a unit after it; failing that, in another case."""
    name = re.escape(unicodedata.normalize("NFC", wanted))
    with_unit = name + r"(?: *\[[^\]]*\]| +\([^)]*\))?"
    for pattern in (name, with_unit, "(?i)" + with_unit):
        if found := [i for i, each in enumerate(names) if re.fullmatch(pattern, each)]:
            return found
    return []


def best_layout(
    head: list[Line], separators: Iterable[str], wanted: Collection[str | int]
) -> Layout:
    names = [column for column in wanted if isinstance(column, str)]
    by_number = bool(wanted) and not names
    layouts = [each for separator in separators for each in _layouts(head, separator, names)]

    def merit(layout: Layout) -> tuple[object, ...]:
        found = sum(bool(positions(layout.names, name)) for name in names)
        plausible = layout.n_numbers > 0 or layout.width > 1
        return found, plausible, bool(layout.names) and not by_number, layout.n_numbers

    if not layouts:
        raise BadTable("does not have the separator that its first line declares")
    best = max(layouts, key=merit)
    single = layouts[-1]
    if by_number and best[:3] == (",", 2, []) and single.names and single.n_numbers:
        raise BadTable("may have two columns, or one with decimal commas; give the column's name")
    if not (wanted or best.names):
        first = next(line for line in head if not line.comment)
        raise BadTable(
            f"needs a header with a name for each of its {best.width} columns, and starts with "
            + quoted(first)
        )
    return best


def _layouts(head: list[Line], separator: str, wanted: list[str]) -> Iterator[Layout]:
    """How the lines look when they are split so: with their commonest width, and a header's."""
    rows = [(line, split(line, separator)) for line in head if not line.comment]
    numbers = {line.number: sum(map(is_number, cells)) for line, cells in rows}
    data = [cells for line, cells in rows if numbers[line.number]] or [cells for _, cells in rows]
    widths = Counter(_filled(cells) for cells in reversed(data))
    # The last column may be empty in most rows.
    named = (_filled(cells) for line, cells in rows if not numbers[line.number])
    usual = widths.most_common(1)[0][0]
    for width in dict.fromkeys([max(usual, next(named, 0)), max(widths), usual]):
        if width < 2 and separator != ONE_COLUMN:
            continue
        fitting = [line.number for line, cells in rows if fits(cells, width)]
        # No header comes after the first row that is all numbers.
        end = next((n for n in fitting if numbers[n] == width), head[-1].number + 1)
        candidates = [
            (line, names)
            for line in head
            if line.number < end and (names := as_header(line, separator, width))
        ]
        numeric = [n for n in fitting if numbers[n]]
        start, names = _chosen_header(candidates, wanted, separator, numeric)
        if not names:
            start = min([end, *numeric]) - 1
        if any(n > start for n in fitting) or len(rows) == 1:
            n_numbers = sum(numbers[n] for n in fitting if n > start)
            yield Layout(separator, width, names, start, n_numbers)


def _chosen_header(
    candidates: list[tuple[Line, list[str]]], wanted: list[str], separator: str, numeric: list[int]
) -> tuple[int, list[str]]:
    """The line's number and names, among the lines that could be the header.

    `numeric` are the numbers of the lines that could be rows, and hold a number.
    """
    if naming := [each for each in candidates if any(positions(each[1], w) for w in wanted)]:
        last = naming[-1][1]
        return next((line.number, names) for line, names in naming if names == last)
    words = [
        (line, names)
        for line, names in candidates
        if not any(map(is_number, names)) and not all(map(UNIT.fullmatch, filter(None, names)))
    ]
    plain = [each for each in words if not each[0].comment]
    if plain and (below := [n for n in numeric if n > plain[0][0].number]):
        plain = [each for each in plain if each[0].number < below[0]]
    # Split at spaces, a title may happen to have as many words as the table has columns.
    if plain and not (numeric and separator in (SPACES, ONE_COLUMN)):
        words = plain[:1]
    elif plain:
        words = plain
    return (words[-1][0].number, words[-1][1]) if words else (0, [])
