"""The analysis of a multilevel run: a pilot, and then one estimator of the combined samples."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from typing import Any

import numpy as np

from distmc.engine.analysis import RunFacts
from distmc.engine.fewer.differences import LevelReader, Term
from distmc.engine.fewer.level_streams import LevelStreams
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.methods.fewer import wording
from distmc.methods.fewer.allocation import Allocation, Pair
from distmc.methods.fewer.level_pilot import LevelPilot, method_for
from distmc.methods.search import NEVER
from distmc.options import Options
from distmc.result import Result
from distmc.simulators.multilevel import PILOT, Multilevel, Place


class Levels(LevelStreams):
    """Nothing that it decides depends on the order in which the streams are served."""

    def __init__(self, simulator: Multilevel, options: Options) -> None:
        super().__init__(simulator, options)
        if simulator.costs is None:
            raise ValueError(
                "multilevel needs the costs of its levels, as in costs=[1, 8, 64]; rough ones "
                "will do, and `plan` measures them"
            )
        self._costs = simulator.costs
        self._plain = self._estimator
        self._pilot = self._new_pilot()
        self._terms: dict[Pair, Term] = {}
        self._n_evaluated = [0] * len(self.streams)

    def needed(self, reader: LevelReader) -> int | None:
        if not self._terms:
            lane, level = reader.runs.place
            return self._pilot.sizes[level] if lane == PILOT else 0
        stop = self._estimator.ask()
        return None if reader.term is None or stop is None else reader.term.runs * stop

    def horizon(self, reader: LevelReader) -> int:
        if reader.term is None:
            return self.needed(reader) or 0
        return reader.term.runs * self._estimator.horizon()

    def check(self, reader: LevelReader, piece: Piece) -> None:
        first = self.layout is None
        super().check(reader, piece)
        if first:
            self._pilot = self._new_pilot()

    def advance(self, reader: LevelReader) -> None:
        if reader.term is not None:
            reader.term.advance()
            self._combine()
            return
        while not self._terms:
            stage = list(zip(self.pilots, self._pilot.sizes, strict=True))
            if any(pilot.position < size for pilot, size in stage):
                return
            self._pilot.tell(rows := [pilot.rows.first(size) for pilot, size in stage])
            if self._pilot.ask() is None:
                assert self._pilot.allocation is not None
                self._start(self._pilot.allocation)
                self._note_twin(self._pilot.twin(rows))

    def record_progress(self, stream: int, n_evaluated: int, elapsed: float) -> None:
        self._n_evaluated[stream] = n_evaluated
        self._estimator.record_progress(sum(self._n_evaluated), elapsed)

    def result(self, facts: RunFacts) -> Result:
        arguments = facts.status, sum(facts.n_evaluated), facts.elapsed, facts.workers
        result, calls = self._estimator.result(*arguments), self._calls()
        assumption = self._plain.report().assumption
        reworded = {
            doubt: wording.doubt_of_differences(doubt, str(self._heaviest()))
            for doubt in (result.doubts if self._terms else ())
        }
        result = dataclasses.replace(
            result,
            method=self._options.method,
            assumption=assumption and wording.on_differences(assumption),
            doubts=tuple(reworded.get(text, text) for text in result.doubts),
            warnings=tuple(reworded.get(text, text) for text in result.warnings),
            n_calls=calls,
            gain=self._gain(calls),
        )
        return facts.added_to(result)

    def _new_pilot(self) -> LevelPilot:
        return LevelPilot(
            self._options.method,
            self._estimator.goal,
            self._costs,
            self._simulator.corrections,
            [pilot.runs.max_samples for pilot in self.pilots],
        )

    def _start(self, allocation: Allocation) -> None:
        lengths = []
        for pair, runs in allocation.runs.items():
            readers = [self.readers[Place(pair.fine + 1, k)] for k in pair.levels]
            self._terms[pair] = Term(readers, runs, self._pilot.lead)
            lengths += [r.runs.max_samples // runs for r in readers if r.runs.max_samples]
        options = copy.copy(self._options)
        options.method = method_for(options.method, self._plain.goal, len(self._terms))
        self._estimator = Estimator(self._simulator.combined(min(lengths, default=None)), options)
        self._estimator.seed = self._plain.seed

    def _note_twin(self, level: int | None) -> None:
        if level is not None:
            in_doubt = any(getattr(each, "sets_up", False) for each in self._simulator.levels)
            told = self._estimator.doubts if in_doubt else self._estimator.notes
            told.append(wording.twins(level, in_doubt))

    def _combine(self) -> None:
        """Give the estimator every combined sample that is whole, up to where it wants them."""
        estimator, terms = self._estimator, self._terms.values()
        while (stop := estimator.ask()) is not None:
            start = estimator.position
            if not (count := min(stop - start, *map(len, terms))):
                return
            rows = functools.reduce(np.add, (term.take(count) for term in terms))
            piece = Piece(start, start + count, self.layout, count, values=rows)
            if not estimator.admits(piece):
                raise AssertionError("a combined sample lies outside the limits of its rule")
            estimator.add(piece)

    def _calls(self) -> tuple[int, ...]:
        stage = zip(self.pilots, self._pilot.sizes, strict=True)
        calls = [min(pilot.position, size) for pilot, size in stage]
        for term in self._terms.values():
            for reader in term.readers:
                calls[reader.runs.place.level] += term.runs * self._estimator.position
        return tuple(calls)

    def _heaviest(self) -> Pair:
        """The difference with the largest fourth cumulant in a combined sample."""

        def weight(pair: Pair) -> float:
            (_, std, kurtosis), runs = self._terms[pair].moments(), self._terms[pair].runs
            return std * ((kurtosis - 3) / runs**3) ** 0.25 if kurtosis > 3 else 0.0

        return max(self._terms, key=weight)

    def _gain(self, calls: tuple[int, ...]) -> dict[str, Any]:
        levels: list[dict[str, Any]] = [
            {"level": level, "cost": cost, "runs": runs, "per_sample": 0}
            | dict.fromkeys(["minus", "mean", "variance", "kurtosis"])
            for level, (cost, runs) in enumerate(zip(self._costs, calls, strict=True))
        ]
        for pair, term in self._terms.items():
            mean, std, kurtosis = term.moments()
            figures = {"mean": mean, "variance": std * std, "kurtosis": kurtosis}
            levels[pair.fine] |= {k: v if math.isfinite(v) else None for k, v in figures.items()}
            minus = pair.fine - 1 if self._simulator.corrections and pair.fine else pair.coarse
            levels[pair.fine] |= {"per_sample": term.runs, "minus": minus}
        without = self._pilot.n_without if self._terms else NEVER
        return {
            "kind": "multilevel",
            "output": self._pilot.lead,
            "n_pilot": list(self._pilot.sizes),
            "cost": sum(level["cost"] * level["runs"] for level in levels),
            "cost_without": without * self._costs[-1] if without < NEVER else None,
            "levels": levels,
        }
