"""A result as a table with a row for each output: a DataFrame, or a CSV file."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmc.display.estimates import estimates
from distmc.samples.tables import csv_text

if TYPE_CHECKING:
    from distmc.result import Result


def rows(result: Result) -> list[dict[str, Any]]:
    """`guaranteed` is the output's own: one that is only reported is never guaranteed."""
    return [
        {
            "output": title or "value",
            "mean": output.mean,
            "low": output.low,
            "high": output.high,
            "half_width": output.half_width,
            "std": output.std,
            "std_error": output.std_error,
            "kurtosis": output.kurtosis,
            "unit": output.unit,
            "n_samples": result.n_samples,
            "n_failed": result.n_failed,
            "alpha": result.alpha,
            "status": result.status,
            "guaranteed": result.guaranteed and output.bounded and not output.report_only,
        }
        for title, output in zip(result.layout.titles, estimates(result), strict=True)
    ]


def frame(table: Sequence[Mapping[str, Any]]) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_frame() needs pandas (pip install pandas); save_table() and to_dict() do not"
        ) from error
    return pandas.DataFrame(list(table))


def save(table: Sequence[Mapping[str, Any]], path: str | os.PathLike[str]) -> None:
    """Write rows for a spreadsheet. A figure that is unknown or infinite is left blank."""
    columns = list(dict.fromkeys(name for row in table for name in row))
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(map(csv_text, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in table)
    content = text.getvalue()
    # Excel reads a file as UTF-8 only if it begins with a mark, which plain ASCII does not need.
    encoding = "ascii" if content.isascii() else "utf-8-sig"
    Path(path).expanduser().write_bytes(content.encode(encoding, errors="replace"))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return csv_text(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
