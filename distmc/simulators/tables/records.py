"""A person's table of scenarios or data, as one dict for each row."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Collection
from typing import TypeAlias

from distmc.errors import DistmcWarning
from distmc.simulators.external import text
from distmc.simulators.external.numbers import Unreadable, read_number
from distmc.simulators.tables.lines import BadTable
from distmc.simulators.tables.table import Row, Table

MAX_BYTES = 64 * 2**20

Value: TypeAlias = int | float | str

_NOT_TEXT = {b"PK\x03\x04": "a workbook or zip archive", b"\xd0\xcf\x11\xe0": "an Excel workbook"}
_WHOLE = re.compile(r"[-+−]?[0-9]{1,300}")
# Narrower than what programs print, since "2d3" and "1.5-100" may be names.
_DECIMAL = re.compile(r"[-+−]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+|[dD][-+][0-9]+)?")
_SPOILT_NUMBER = re.compile(r"(?i).*\d.*|[-+]?(?:nan|inf|infinity)|n/?a|null|[-–—?]+|#.*")
_CALL = re.compile(r"(?s)[^\W\d][\w -]*\(.*\)")
_FORMATTED = re.compile(r"[-+−]?(?:[\d.,]+\s?[%$€£¥]|[$€£¥]\s?[\d.,]+)")
_NAMES = ("name", "scenario")
_LABELS = (*_NAMES, "label", "id", "case")


def read_records(
    path: str | os.PathLike[str], columns: Collection[str] = ()
) -> list[dict[str, Value]]:
    """The rows by the header's names, or only their `columns`. Raises ValueError.

    An empty cell is "". Without `columns` the rows are scenarios, which may have any name.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    try:
        if len(data) > MAX_BYTES:
            raise BadTable(f"is over the limit of {MAX_BYTES:,} bytes")
        if kind := _NOT_TEXT.get(data[:4]):
            raise BadTable(f"is {kind}, not text; save it as CSV")
        table = Table(io.BytesIO(data), columns, by_hand=True)
        if not (rows := list(table)):
            raise BadTable("has a header and no rows")
        for row in rows if columns else rows[-1:]:
            if row.summary == "totals" or (row.summary and columns):
                raise BadTable(
                    f"has a row of {row.summary} on line {row.line}; delete it, or if it is a row "
                    "like the others, rename it"
                )
        places = {name: table.position(name) for name in columns} or _all_columns(table)
        values: dict[str, list[Value]] = {
            name: [row.cells[place] for row in rows]
            if not columns and name.lower() in _NAMES
            else _column(table, rows, name, place)
            for name, place in places.items()
        }
    except BadTable as error:
        raise ValueError(f"{path} {error}") from None
    for name, column in values.items():
        if name.lower() not in _LABELS and _FORMATTED.fullmatch(str(column[0])):
            warnings.warn(
                f"{path} has {column[0]!r} as {name}, which the simulator gets as text; for "
                "numbers, save that column without its percent or currency sign",
                DistmcWarning,
                stacklevel=2,
            )
    if text.encoding_of(data) == "utf-8" and text.UNDECODED.search(text.decode(data)[0]):
        cells = (cell for name, column in values.items() for cell in (name, *column))
        if guess := next((cell for cell in cells if not str(cell).isascii()), None):
            warnings.warn(
                f"{path} is not UTF-8, so it was read as Western European text, as in {guess!r}; "
                "if that is wrong, save it as UTF-8",
                DistmcWarning,
                stacklevel=2,
            )
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


def _all_columns(table: Table) -> dict[str, int]:
    """pandas numbers its rows in a first column with no name, which is left out."""
    if twice := [name for name, count in Counter(table.names).items() if name and count > 1]:
        raise BadTable(f"has more than one column called {twice[0]!r}")
    return {name: place for place, name in enumerate(table.names) if name}


def _column(table: Table, rows: list[Row], name: str, place: int) -> list[Value]:
    values = []
    for row in rows:
        try:
            values.append(_typed(table.mark.plain(row.cells[place]), row.cells[place]))
        except Unreadable as error:
            raise BadTable(f"{_has(row, name, place)}, which {error}") from None
    if name.lower() in _LABELS or all(isinstance(value, str) for value in values):
        return values
    # A word may stand among numbers, as "auto" does, and so may a distribution.
    words = [cell if isinstance(cell, str) and not _CALL.fullmatch(cell) else "" for cell in values]
    for row, word in zip(rows, words, strict=True):
        if _SPOILT_NUMBER.fullmatch(word):  # A program would read it as 0.
            raise BadTable(f"{_has(row, name, place)}, which is not a plain number like the others")
    if words[0] and not any(map(_DECIMAL.match, rows[0].cells)):
        raise BadTable(
            f"{_has(rows[0], name, place)}, above numbers. If that line gives units, put them in "
            "[brackets]; if it is a row, move it down"
        )
    return values


def _has(row: Row, name: str, place: int) -> str:
    return f"has {row.cells[place]!r:.80} as {name} on line {row.line}"


def _typed(plain: str, cell: str) -> Value:
    if _WHOLE.fullmatch(plain):
        return int(plain.replace("−", "-"))
    if _DECIMAL.fullmatch(plain):
        return read_number(plain)
    return {"true": True, "false": False}.get(cell.lower(), cell)
