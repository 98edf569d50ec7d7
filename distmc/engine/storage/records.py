"""Pieces and results as the JSON and bytes that a checkpoint holds. See docs/long-runs.md."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from distmc.engine.pieces import Failure, Piece
from distmc.methods import registry
from distmc.result import Extremes, Histogram, Milestone, Result, plain_fields
from distmc.samples.outputs import Layout, as_setting
from distmc.samples.spread import Extreme, Spread
from distmc.samples.sums import Moments, Sums

_FLOAT = "<f8"


def encode_piece(piece: Piece) -> tuple[str, bytes | None]:
    """Its summary and, if it was made a sample at a time, its rows."""
    summary = {
        "layout": piece.layout and [piece.layout.kind, piece.layout.names],
        "sums": [[m.n, m.exponent, *map(hex, m[2:])] for m in piece.sums.outputs],
        "spreads": [[*s[:3], sorted(s.counts.items())] for s in piece.spreads],
        "failures": piece.failures,
    }
    rows = None
    if piece.values is not None and piece.durations is not None:
        rows = np.column_stack([piece.durations, piece.values]).astype(_FLOAT).tobytes()
    return json.dumps(summary, separators=(",", ":")), rows


def decode_piece(start: int, stop: int, text: str, rows: bytes | None) -> Piece:
    summary = json.loads(text)
    layout = summary["layout"]
    table = None if rows is None else np.frombuffer(rows, _FLOAT).reshape(stop - start, -1)
    return Piece(
        start,
        stop,
        layout and Layout(layout[0], tuple(layout[1])),
        Sums(Moments(n, e, *(int(s, 16) for s in sums)) for n, e, *sums in summary["sums"]),
        tuple(
            Spread(Extreme(*least), Extreme(*greatest), exponent, dict(counts))
            for least, greatest, exponent, counts in summary["spreads"]
        ),
        tuple(Failure(*failure) for failure in summary["failures"]),
        values=None if table is None else table[:, 1:],
        durations=None if table is None else table[:, 0],
    )


def encode_result(result: Result) -> str:
    return json.dumps(plain_fields(result, strict=False), separators=(",", ":"))


def decode_result(text: str) -> Result:
    fields: dict[str, Any] = json.loads(text)
    layout = Layout.of(fields["mean"])

    def shaped(figure: object) -> Any:
        return layout.shaped(layout.row(figure))

    def tuples(record: dict[str, Any]) -> dict[str, Any]:
        return {key: tuple(v) if isinstance(v, list) else v for key, v in record.items()}

    for name in ("mean", "half_width", "std", "std_error", "kurtosis"):
        fields[name] = shaped(fields[name])
    for name in ("abs_tol", "rel_tol"):
        fields[name] = as_setting(name, fields[name])
    fields["interval"] = [shaped(side) for side in fields["interval"]]
    fields["method"] = registry.from_dict(fields["method"])
    fields["history"] = [Milestone(**tuples(point)) for point in fields["history"]]
    if fields["extremes"] is not None:
        fields["extremes"] = Extremes(**{k: shaped(v) for k, v in fields["extremes"].items()})
        histograms = [Histogram(**tuples(each)) for each in layout.row(fields["histogram"])]
        fields["histogram"] = histograms if layout.kind == "array" else layout.shaped(histograms)
    return Result(**tuples(fields))
