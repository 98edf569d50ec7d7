"""See past slow samples, by showing a copy of the rule the samples that have finished.

Near its end a run may stop at any look, so its horizon is short, and a few slow samples would
leave the cluster idle. The others mostly show already that the run must go on. A preview only
moves the horizon: the rule itself never hears of it, so no result depends on it.
"""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Iterable, Iterator

from distmc.engine.analysis import Preview
from distmc.engine.pieces import Piece
from distmc.methods.anytime.rule import AnytimeRule
from distmc.samples.sums import Sums

_MOST_MISSING = 1 / 32  # Of the samples up to a look.


def previews(
    rule: AnytimeRule, position: int, total: Sums, finished: Iterable[Piece]
) -> Iterator[Preview]:
    """One for each look that the run is clear of. `total` has the samples below `position`.

    The `finished` pieces are in order. The copy takes the samples between them for skipped ones.
    """
    pieces, twin, present = deque(finished), rule, position
    while (stop := twin.ask()) is not None:
        while pieces and pieces[0].stop <= stop:
            piece = pieces.popleft()
            total, present = total + piece.sums, present + piece.stop - piece.start
        if stop - present > _MOST_MISSING * stop:
            return
        if twin is rule:
            twin = copy.deepcopy(rule, {id(rule.goal): rule.goal})
        twin.tell(total)
        if not twin.goes_on(missing=stop - present):
            return
        yield Preview(stop, twin.horizon())
