"""Pieces and results as the JSON and bytes that a checkpoint holds. See docs/long-runs.md."""

from __future__ import annotations

import base64
import dataclasses
import importlib
import itertools
import json
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from distmc.engine import pieces
from distmc.engine.pieces import Failure, Piece
from distmc.methods import registry
from distmc.result import FIGURES, Extremes, Histogram, Milestone, Result, plain_fields
from distmc.samples.outputs import Layout, as_setting
from distmc.samples.spread import MAX_BINS, Bins, Spread
from distmc.samples.summary import Summary
from distmc.samples.sums import Moments, Sums

_FLOAT = "<f8"


def encode_piece(piece: Piece, layout: int | None) -> tuple[str, bytes | None]:
    """Its description, which gives its layout by number, and its rows if it has them."""
    record: dict[str, Any] = {"layout": layout}
    if piece.failures:
        record["failures"] = piece.failures
    table = piece.values
    if table is None:
        summary = piece.summary or Summary(Sums(), None)
        record["sums"] = [[m.n, m.exponent, *map(hex, m[2:])] for m in summary.sums.outputs]
        record["spreads"] = [] if summary.spread is None else _encode_spread(summary.spread)
    elif piece.durations is None:
        record["origin"] = piece.stop - len(table)
    else:
        table = np.column_stack([piece.durations, table])
    return _dumps(record), None if table is None else np.asarray(table, _FLOAT).tobytes()


def decode_piece(
    start: int, stop: int, text: str, rows: bytes | None, layouts: Sequence[Layout]
) -> Piece:
    record = json.loads(text)
    layout = record["layout"]
    if isinstance(layout, list):  # Format 1 spells it out in every piece.
        layout = Layout(layout[0], tuple(layout[1]))
    elif layout is not None:
        layout = layouts[layout]
    failures = tuple(Failure(*failure) for failure in record.get("failures", ()))
    if rows is None:
        sums = Sums(Moments(n, e, *(int(s, 16) for s in each)) for n, e, *each in record["sums"])
        summary = Summary(sums, _decode_spread(record["spreads"]) if sums.n else None)
        return Piece(start, stop, layout, sums.n, failures, summary=summary)
    origin = record.get("origin", start)
    table = np.frombuffer(rows, _FLOAT).reshape(stop - origin, -1)
    if "origin" in record:
        return pieces.of_cell(start, stop, layout, table, origin)
    return pieces.of_calls(start, layout, table[:, 1:], table[:, 0], failures)


def _encode_spread(spread: Spread) -> list[Any]:
    least, greatest, least_at, greatest_at = (each.tolist() for each in spread[:4])
    encoded = []
    for j in range(len(least)):
        exponent, counts = 0, []
        if (bins := spread.bins) is not None:
            numbered = enumerate(bins.counts[j].tolist(), int(bins.first[j]))
            exponent, counts = int(bins.exponent[j]), [pair for pair in numbered if pair[1]]
        encoded.append([(least[j], least_at[j]), (greatest[j], greatest_at[j]), exponent, counts])
    return encoded


def _decode_spread(encoded: list[Any]) -> Spread:
    lows, highs, exponents, pairs = zip(*encoded, strict=True)
    (least, least_at), (greatest, greatest_at) = (
        map(np.array, zip(*side, strict=True)) for side in (lows, highs)
    )
    bins = None
    if pairs[0]:
        first = np.array([counts[0][0] for counts in pairs])
        bins = Bins(np.array(exponents), first, np.zeros((len(pairs), MAX_BINS), np.int32))
        for j, counts in enumerate(map(np.array, pairs)):
            bins.counts[j, counts[:, 0] - first[j]] = counts[:, 1]
    return Spread(least, greatest, least_at, greatest_at, bins)


def encode_result(result: Any) -> str:
    """A `Result`, or a study's result, which says how to record itself."""
    if not isinstance(result, Result):
        return _dumps({"kind": result.kind, **result.record(encode_result)})
    layout, history = result.layout, result.history
    bulky = (*FIGURES, "interval", "extremes", "history", "histogram", "structure")
    fields = plain_fields(result, strict=False, without=bulky)
    fields |= {name: layout.row(getattr(result, name)) for name in FIGURES}
    fields["layout"] = layout.record()
    fields["interval"] = list(map(layout.row, result.interval))
    fields["history"] = [point[:3] for point in history], _packed(r for p in history for r in p[3:])
    fields["extremes"] = fields["histogram"] = None
    if result.extremes is not None:
        fields["extremes"] = list(map(layout.row, result.extremes))
        edges, counts = zip(*layout.items(result.histogram), strict=True)
        # Bins are equally wide, so the steps between their edges pack far better than the edges.
        fields["histogram"] = list(map(len, counts)), _packed(edges, steps=True), _packed(counts)
    return _dumps(fields)


def decode_result(text: str) -> Any:
    fields: dict[str, Any] = json.loads(text)
    if "kind" in fields:
        return importlib.import_module("distmc.studies.records").decode(fields, decode_result)
    layout = _as_rows(fields) if "layout" in fields else _format_1_as_rows(fields)
    fields |= {name: layout.shaped(fields[name]) for name in FIGURES}
    fields |= {name: as_setting(name, fields[name]) for name in ("abs_tol", "rel_tol")}
    fields["interval"] = list(map(layout.shaped, fields["interval"]))
    fields["method"] = registry.from_dict(fields["method"])
    if fields["extremes"] is not None:
        fields["extremes"] = Extremes(*map(layout.shaped, fields["extremes"]))
        fields["histogram"] = layout.holding(fields["histogram"])
    fields["structure"] = layout
    known = {field.name for field in dataclasses.fields(Result)}
    return Result(**_with_tuples({name: fields[name] for name in fields.keys() & known}))


def _as_rows(fields: dict[str, Any]) -> Layout:
    """Unpack the history and the histograms in place, and return the layout."""
    layout = Layout.from_record(fields["layout"])
    points, packed = fields["history"]
    figures = _unpacked(packed).reshape(-1, 3, len(layout)).tolist()
    fields["history"] = [
        Milestone._make([*point, *map(tuple, rows)])
        for point, rows in zip(points, figures, strict=True)
    ]
    if fields["histogram"] is not None:
        lengths, packed_edges, packed_counts = fields["histogram"]
        edges = iter(_unpacked(packed_edges, steps=True).tolist())
        counts = iter(_unpacked(packed_counts).astype(int).tolist())
        fields["histogram"] = [
            Histogram(
                tuple(itertools.islice(edges, n and n + 1)), tuple(itertools.islice(counts, n))
            )
            for n in lengths
        ]
    return layout


def _format_1_as_rows(fields: dict[str, Any]) -> Layout:
    """As `_as_rows`, for a result whose figures were stored in the sample's shape."""
    layout = Layout.of(fields["mean"])
    fields |= {name: layout.row(fields[name]) for name in FIGURES}
    fields["interval"] = list(map(layout.row, fields["interval"]))
    fields["history"] = [Milestone(**_with_tuples(point)) for point in fields["history"]]
    if fields["extremes"] is not None:
        fields["extremes"] = [layout.row(fields["extremes"][name]) for name in Extremes._fields]
        histograms = layout.items(fields["histogram"])
        fields["histogram"] = [Histogram(**_with_tuples(each)) for each in histograms]
    return layout


def _with_tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in record.items()}


def _packed(rows: Iterable[Iterable[float]], steps: bool = False) -> str:
    """Many numbers as short text. `steps` stores the differences of their bits."""
    bits = np.fromiter(itertools.chain.from_iterable(rows), _FLOAT).view("<i8")
    if steps:
        bits[1:] = np.diff(bits)
    return base64.b64encode(zlib.compress(bits.tobytes(), 1)).decode()


def _unpacked(text: str, steps: bool = False) -> np.ndarray:
    bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8")
    return (bits.cumsum().astype("<i8") if steps else bits).view(_FLOAT)


def _dumps(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
