"""Turn what a call of the simulator returned into rows of floats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distmc.samples.outputs import reading
from distmc.samples.outputs.layout import NUMBER, Layout
from distmc.samples.outputs.problems import OTHER_UNITS, BadValue, show
from distmc.samples.outputs.reading import PLAIN, Floats
from distmc.samples.outputs.structure import Numbers

_FEW_OUTPUTS = 32  # Up to here a list is quicker to check and to collect than an array.


class Rows(NamedTuple):
    """What `read_cell` returns. A simulator that has had to read its own values may return it."""

    layout: Layout
    values: Floats


def read_sample(value: Any, expected: Layout | None) -> tuple[Layout, list[float] | Floats]:
    """One sample as finite floats, in the order and units of `expected`; or raise `BadValue`."""
    if (expected is NUMBER or expected is None) and type(value) in PLAIN and -1e38 < value < 1e38:
        return NUMBER, [float(value)]
    layout = expected or Layout.of_structure(reading.describe(value))
    row = np.empty(len(layout))
    reading.fill(layout.structure, value, row)
    if len(row) <= _FEW_OUTPUTS or not np.isfinite(row).all():
        check_finite(layout, listed := row.tolist())
        return layout, listed
    return layout, row


def read_cell(value: Any, size: int, expected: Layout | None) -> Rows:
    """What a vectorized call returned as `size` rows, which may not all be finite."""
    if isinstance(value, Rows):
        return value if expected in (None, value.layout) else _reordered(value, expected)
    layout = expected or Layout.of_structure(reading.describe(value, size))
    if isinstance(layout.structure, Numbers):
        return Rows(layout, reading.numbers(layout.structure, value, size, "").reshape(size, -1))
    columns = np.empty((len(layout), size))
    reading.fill(layout.structure, value, columns)
    return Rows(layout, columns.T)


def _reordered(rows: Rows, expected: Layout) -> Rows:
    if (places := expected.places_in(found := rows.layout)) is not None:
        return Rows(expected, rows.values[:, places])
    if found.names == expected.names and found.units != expected.units:
        raise BadValue(
            f"returned values in {show(set(found.units))}, {OTHER_UNITS} "
            f"{show(set(expected.units))} here; give every sample the same unit"
        )
    raise BadValue(f"returned {found}, but earlier samples returned {expected}")


def check_finite(layout: Layout, row: Sequence[float]) -> None:
    if math.isfinite(sum(row)):
        return
    for output, number in enumerate(row):
        if not math.isfinite(number):
            where = "" if layout.kind == "number" else f" for {layout.label(output)}"
            raise BadValue(f"returned {number}{where}")
