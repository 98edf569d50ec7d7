"""A table's rows. The first lines show the layout, and the rest streams."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from typing import IO, NamedTuple

from distmc.simulators.external.numbers import DecimalMark, is_number
from distmc.simulators.tables.layout import UNIT, as_header, best_layout, positions
from distmc.simulators.tables.lines import SEPARATORS, BadTable, Line, fits, lines_of, quoted, split

HEAD_LINES = 1000
"""The header must be among this many lines that are not blank."""
_ROWS_ENOUGH = 60

# Fields of a fixed width run together when they are full, as in 1.5-2.5 and ******2.5.
_NUMBER_START = re.compile(r"[-+−]?(?:\.?\d|\*+[-\d.]|(?i:nan|inf(?:inity)?)\b)")
_TOTAL = re.compile(r"(?i)(?:grand |sub)?(?:total[es]?|totaal|sum|summe|somme|suma|gesamt):?")
_AVERAGE = re.compile(r"(?i)(?:mean|average|avg\.?|mittelwert|moyenne|promedio):?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def summary(self) -> str | None:
        """What it holds, if its label says that it sums up the other rows."""
        label = next((cell for cell in self.cells if cell), "")
        if _TOTAL.fullmatch(label):
            return "totals"
        return "averages" if _AVERAGE.fullmatch(label) else None


class Table:
    """A table that can be read once. `wanted` are columns, by name or from 1, that it must have.

    A file that may be made `by_hand` needs a header, and every line below that must be a row.
    """

    def __init__(self, file: IO[bytes], wanted: Collection[str | int], by_hand: bool) -> None:
        lines = lines_of(file)
        head = _head(lines, HEAD_LINES if by_hand else _ROWS_ENOUGH)
        separators: Iterable[str] = SEPARATORS
        if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0].text)):  # Excel's.
            head, separators = head[1:], [declared[1]]
        if all(line.comment for line in head):
            raise BadTable("has no rows" if head else "is empty")
        self._strict = by_hand
        self._layout = layout = best_layout(head, separators, wanted)
        self.names = layout.names
        head = [line for line in head if line.number > layout.start]
        cells = (c for line in head if not line.comment for c in split(line, layout.separator))
        self.mark = DecimalMark(cells, layout.separator == ";", typed=self._strict)
        self._lines = itertools.chain(head, lines)

    def position(self, column: str | int) -> int:
        if isinstance(column, int):
            if column > self._layout.width:
                raise BadTable(f"has no column {column}: it has {self._layout.width}")
            return column - 1
        if len(found := positions(self.names, column)) > 1:
            raise BadTable(f"has {len(found)} columns called {column!r}; give the column's number")
        if not found:
            nearest = difflib.get_close_matches(column, self.names, n=1)
            raise BadTable(
                f"has no column {column!r}"
                + (f"; did you mean {nearest[0]!r}?" if nearest else "")
                + (f" (its columns: {', '.join(self.names)[:300]})" if self.names else "")
                + ("" if self.names else ", nor a header that fits its rows; give a number from 1")
            )
        return found[0]

    def __iter__(self) -> Iterator[Row]:
        separator, width = self._layout[:2]
        numbered: bool | None = None  # Whether rows start with a number, once one has been seen.
        for line in self._lines:
            if line.comment:
                self._check_comment(line, among_rows=numbered is not None)
                continue
            cells = split(line, separator)
            if not numbered or not cells[0][:1].isdigit():
                if as_header(line, separator, width) == self.names:
                    continue  # A restarted program writes it again.
                if numbered is None and self._is_units(cells):
                    continue
            fitting = fits(cells, width)
            if numbered is None and fitting:
                numbered = is_number(cells[0])
            elif numbered and not self._strict and cells[0] and not is_number(cells[0]):
                if not fitting and not _NUMBER_START.match(cells[0]):
                    continue  # A message among the rows.
                if fitting and width > 1:
                    raise BadTable(f"has a line unlike the rows above it: {quoted(line)}")
            if not fitting:
                raise BadTable(f"has {width} columns, but {len(cells)} on {quoted(line)}")
            yield Row(line.number, cells[:width])

    def _is_units(self, cells: list[str]) -> bool:
        if self._strict:
            return all(cell in ("", "-") or UNIT.fullmatch(cell) for cell in cells)
        return bool(self.names) and self._layout.n_numbers > 0 and not any(map(is_number, cells))

    def _check_comment(self, line: Line, among_rows: bool) -> None:
        separator, width = self._layout[:2]
        if self._strict and line.text[:1].isdigit() and fits(split(line, separator), width):
            raise BadTable(
                f"has a row or a comment on line {line.number}; put its first cell in quotes, "
                "or a space after the comment's mark"
            )
        names = among_rows and as_header(line, separator, width)
        if names and names != self.names and sorted(names) == sorted(self.names):
            raise BadTable(f"changes the order of its columns on {quoted(line)}")


def _head(lines: Iterator[Line], enough: int) -> list[Line]:
    """The first lines, up to where `enough` in a row have started with a number."""
    head, run = [], 0
    for line in itertools.islice(lines, HEAD_LINES):
        head.append(line)
        run = run + 1 if not line.comment and _NUMBER_START.match(line.text.lstrip()) else 0
        if run == enough:
            break
    return head
