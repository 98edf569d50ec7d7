"""Values from the columns of a table."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import IO, Any

from distmc.simulators.external.numbers import Unreadable, read_number
from distmc.simulators.external.reading.reduction import NoValue, Reduction
from distmc.simulators.external.text import shown
from distmc.simulators.tables.lines import BadTable
from distmc.simulators.tables.table import Row, Table


def read_columns(
    file: IO[bytes], wanted: Sequence[tuple[str | int, str | None]]
) -> list[Reduction[Any]]:
    """The cells of each column, by its name or its number from 1, under its reduction."""

    def read(column: str | int, place: int, how: str | None, row: Row) -> float:
        if how not in (None, "first", "last") and row.summary:
            raise NoValue(f"line {row.line} is a row of {row.summary}, which would spoil the {how}")
        try:
            return read_number(table.mark.plain(row.cells[place]))
        except Unreadable as error:
            cell = shown(row.cells[place])
            raise NoValue(
                f"line {row.line} has {cell} in the column {column!r}, which {error}"
            ) from None

    try:
        table = Table(file, [column for column, _ in wanted], by_hand=False)
        reductions = [
            Reduction(how, functools.partial(read, column, table.position(column), how))
            for column, how in wanted
        ]
        for row in table:
            for reduction in reductions:
                reduction.add(row)
    except BadTable as error:
        raise NoValue(f"it {error}") from None
    if not reductions[0].count:
        raise NoValue("it has a header and no rows")
    return reductions
