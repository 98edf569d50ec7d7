"""The answer that a finished checkpoint of the first release holds.

Today's rules stop at other places, on some seeds later. The same call still gets the answer that
it paid for. Taking whichever rule stops first would spend alpha twice, so it gets that one always.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from distmc.engine.pieces import Piece
from distmc.engine.storage.checkpoint import Checkpoint
from distmc.options import Options
from distmc.result import Result

_SETTINGS = ("abs_tol", "rel_tol", "alpha", "method", "max_samples", "max_time")


def result_for(options: Options, checkpoint: Checkpoint) -> Result | None:
    """The stored result, if its run came to its end and had these very settings."""
    result = checkpoint.first_release_result()
    if result is None or result.status not in ("converged", "max_samples"):
        return None
    if options.controls is not None or options.allow_constant:
        return None
    if any(getattr(result, name) != getattr(options, name) for name in _SETTINGS):
        return None
    if result.n_failed and not all(stands for _, stands in used(result, checkpoint)):
        return None
    # A later run on the same file may have audited the simulator, and its findings hold here too.
    notes: list[str] = checkpoint.fact("notes", [])
    doubts: list[str] = checkpoint.fact("doubts", [])
    return dataclasses.replace(
        result,
        guaranteed=result.guaranteed and not doubts,
        warnings=tuple(dict.fromkeys([*notes, *result.warnings, *doubts])),
        doubts=tuple(dict.fromkeys([*doubts, *result.doubts])),
        n_evaluated=0,
        elapsed=0.0,
        workers=0,
    )


def used(result: Result, checkpoint: Checkpoint) -> Iterator[tuple[Piece, bool]]:
    """The pieces behind a result, each with whether it still stands under today's settings."""
    position = 0
    while position < result.n_samples and (page := checkpoint.pieces_from(position)):
        for piece, failures_stand in page:
            if piece.start < result.n_samples:
                yield piece, failures_stand or not piece.failures
            position = piece.stop
