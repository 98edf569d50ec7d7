"""The readers of a sweep's streams: a scenario alone, the baseline, and one compared with it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.errors import MismatchError, SimulatorError
from distmc.options import Options
from distmc.result import Status
from distmc.samples.outputs import Layout, Limits
from distmc.simulators.base import Simulator
from distmc.studies.paired_options import for_differences
from distmc.studies.pairing import BaselineRows

MakeEstimator: TypeAlias = Callable[[Simulator, Options], Estimator]

MAX_FIGURES = 100_000
"""The most means in a sweep: its scenarios times their outputs."""

# The baseline waits for the slowest scenario once its unpaired rows take this much memory.
_MAX_BASELINE_BYTES = 1 << 26


class Scenario:
    """Reads one scenario's samples. Without a baseline, its own mean decides when to stop."""

    def __init__(
        self, name: Any, values: dict[str, Any], simulator: Simulator, own: Estimator
    ) -> None:
        self.name, self.values, self.simulator, self.own = name, values, simulator, own
        self.claim: Estimator | None = own
        """The estimator that is inside the guarantee."""
        self.layout: Layout | None = None
        self._leader: Scenario | None = None
        self._followers: list[Scenario] = []

    def follow(self, leader: Scenario) -> None:
        """Take the leader's outputs, in its order and units, whichever reports first."""
        self._leader = leader
        leader._followers.append(self)

    @property
    def position(self) -> int:
        return self.own.position

    @property
    def limits(self) -> Limits | None:
        return self.own.limits

    @property
    def estimators(self) -> list[Estimator]:
        return [self.own] if self.claim in (None, self.own) else [self.own, self.claim]

    def ask(self) -> int | None:
        stop = self.own.ask()
        return self.position if stop and self._leader and not self._leader.layout else stop

    def horizon(self) -> int:
        return self.own.horizon()

    def cuts(self) -> tuple[int, ...]:
        return self.own.cuts()

    def admits(self, piece: Piece) -> bool:
        if piece.n and piece.layout is not None:
            self.layout = self.layout or self._agreed(piece.layout, piece)
            if piece.layout != self.layout:
                return False
        return self.own.admits(piece)

    def add(self, piece: Piece) -> None:
        self.own.add(piece)

    def status(self, of_run: Status) -> Status:
        if self.claim is not None and self.claim.ask() is None:
            return "converged" if self.claim.report().converged else "max_samples"
        return of_run

    def locate(self, error: SimulatorError) -> None:
        """Name the scenario in an error, and give its values to the call that replays it."""
        hint = str(error).removeprefix(error.problem)
        if hint.endswith(")"):
            values = repr(self.values)
            values = values if len(values) < 200 and "<" not in values else "its_values"
            hint = f"{hint[:-1]}, scenario={values})"
        error.scenario = str(self.name)
        error.problem = f"scenario {self.name!r}: {error.problem}"
        error.args = (error.problem + hint,)

    def _agreed(self, found: Layout, piece: Piece) -> Layout:
        if self._leader is None:
            if len(found) * (count := 1 + len(self._followers)) > MAX_FIGURES:
                raise self._mismatch(
                    piece,
                    f"{len(found):,} outputs in each of {count:,} scenarios are more than the "
                    f"{MAX_FIGURES:,} means that a sweep can follow; return fewer, or split it up",
                )
            return found
        wanted = self._leader.layout
        assert wanted is not None
        if (found.kind, sorted(found.names)) != (wanted.kind, sorted(wanted.names)):
            raise self._mismatch(
                piece,
                f"it returned {found}, but scenario {self._leader.name!r} returned {wanted}; "
                "every scenario must have the same outputs",
            )
        return wanted

    def _mismatch(self, piece: Piece, message: str) -> MismatchError:
        index = piece.start if piece.values is None else int(piece.rows()[1][0])
        seed = self.own.seed
        return MismatchError(message, index, seed, self.simulator.inputs(seed, index).seed)


class Baseline(Scenario):
    """It is run once for all comparisons, as far as the longest of them goes."""

    def __init__(
        self, name: Any, values: dict[str, Any], simulator: Simulator, own: Estimator
    ) -> None:
        super().__init__(name, values, simulator, own)
        self.claim = None
        self.rows = BaselineRows()
        self.live: list[Compared] = []
        """The scenarios that need more pairs."""
        self._wanted = 0

    def want(self, stop: int) -> None:
        """Hear that a scenario will be paired with all the samples below `stop`."""
        self._wanted = max(self._wanted, stop)

    def ask(self) -> int | None:
        if not self.live:
            return None
        if self.rows.weight > _MAX_BASELINE_BYTES and self._drop_paired() < self.position:
            return self.position
        # The others wait for its outputs, which skipped samples do not show.
        stop = self._wanted if self.layout else max(self._wanted, self.position + 1)
        return min(max(stop, self.position), self.own.ask() or self.position)

    def horizon(self) -> int:
        return max(follower.horizon() for follower in self.live)

    def admits(self, piece: Piece) -> bool:
        known = self.layout
        admitted = _has_rows(piece) and super().admits(piece)
        if self.layout is not None and known is None:
            for follower in list(self.live):
                follower.learn(self.layout)
        return admitted

    def add(self, piece: Piece) -> None:
        super().add(piece)
        self.rows.add(piece)

    def _drop_paired(self) -> int:
        """Forget the rows that no scenario needs, and return the slowest one's position."""
        slowest = min(follower.position for follower in self.live)
        cells = None if self.simulator.per_sample else self.simulator.cells
        self.rows.drop_before(cells.cell(slowest).start if cells else slowest)
        return slowest


class Compared(Scenario):
    """Its difference from the baseline decides when to stop, and its own mean is only reported."""

    def pair_with(self, baseline: Baseline, options: Options, make: MakeEstimator) -> None:
        self.follow(baseline)
        self._baseline, self._options, self._make = baseline, options, make
        baseline.live.append(self)
        self._begin(options)

    def learn(self, layout: Layout) -> None:
        """Hear of the baseline's outputs, on which the differences' limits depend."""
        if (options := for_differences(self._options, layout)) is not self._options:
            self._begin(options)

    def ask(self) -> int | None:
        if (stop := self._difference.ask()) is None:
            return None
        if self._baseline.layout is None:
            return self.position
        return min(stop, self._baseline.position, self.own.ask() or stop)

    def horizon(self) -> int:
        return self._difference.horizon()

    def cuts(self) -> tuple[int, ...]:
        return self._difference.cuts()

    def admits(self, piece: Piece) -> bool:
        return _has_rows(piece) and super().admits(piece)

    def add(self, piece: Piece) -> None:
        super().add(piece)
        layout = self._baseline.layout
        assert layout is not None
        paired = self._baseline.rows.difference(piece, layout, self._options.stated(layout))
        admitted = self._difference.admits(paired)
        assert admitted, "both samples of each pair were admitted"
        self._difference.add(paired)
        self._pass_on_need()

    def _begin(self, options: Options) -> None:
        self.claim = self._difference = self._make(self.simulator, options)
        self._difference.seed = self.own.seed
        self._pass_on_need()

    def _pass_on_need(self) -> None:
        if (stop := self._difference.ask()) is None:
            self._baseline.live.remove(self)
        else:
            self._baseline.want(stop)


def _has_rows(piece: Piece) -> bool:
    return piece.values is not None or not piece.n
