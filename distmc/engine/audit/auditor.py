"""The audit of one run: which calls to make again and when, within its budget, and the verdict."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from distmc.engine.analysis import Stream
from distmc.engine.audit import inquiry, wording
from distmc.engine.audit.caller_copy import CallerCopy
from distmc.engine.audit.gate import Gate
from distmc.engine.audit.inquiry import Case, Finding, Inquiry, Outcome, Trial
from distmc.engine.audit.tolerances import tolerances
from distmc.engine.audit.trials import Trials
from distmc.engine.audit.verdict import Verdict
from distmc.engine.audit.witnesses import TYPICAL, Witness, Witnesses
from distmc.engine.machine import Machine, this_machine
from distmc.engine.messages import Job, Reply
from distmc.engine.pieces import Piece
from distmc.options import Options
from distmc.simulators.base import Simulator

_LEAST, _MOST, _SHARE = 8, 64, 0.02  # Of extra runs.
_FOLLOW_UP = 4  # The runs that explaining a mismatch may take.
_ROUTINE = 4  # Inquiries that are made whatever they cost, the one that runs alone included.
_COARSE_ROUTINE = 24  # For outputs with few values, where one inquiry may agree by luck.
_TIME_SHARE, _COARSE_TIME_SHARE, _COARSE_SECONDS = 0.01, 0.1, 2.0


@dataclass
class _Stream:
    simulator: Simulator
    witnesses: Witnesses
    unrepeatable: set[int] = field(default_factory=set)
    inquiries: int = 0


class Auditor:
    """It learns of the run's calls from their replies. Of a checkpoint's, it audits one."""

    def __init__(
        self,
        streams: Sequence[Stream],
        options: Options,
        job: Job,
        verdict: Verdict,
        gate: Gate,
        copy: CallerCopy | None,
    ) -> None:
        self._sources = streams
        self._options = options
        self._verdict = verdict
        self._gate = gate
        self._inline = options.workers == 0
        self._has_copy = copy is not None
        self._trials = Trials(job, gate, copy, self._inline)
        self._streams: dict[int, _Stream] = {}
        self._stored: _Stream | None = None
        self._workers: set[str | None] = set()
        self._slot_seconds = 0.0
        self._begun = self._calls_at_last = 0
        self._coarse = False
        self._had_neighbours = self._ran_alone = self._over = False
        self._following: Inquiry | None = None

    @property
    def runs(self) -> int:
        return self._trials.runs

    @property
    def busy(self) -> bool:
        return bool(self._trials.pending)

    @property
    def patience(self) -> float:
        """How long the end of the run may wait for one more answer."""
        return 60 + 2 * self._trials.time_limit()

    def add_stored(self, stream: int, pieces: list[Piece], processor: str) -> None:
        simulator = self._sources[stream].simulator
        self._stored = _Stream(simulator, Witnesses(stream, simulator.per_sample))
        for piece in pieces:
            self._stored.witnesses.add_piece(piece, None, Machine("", processor))

    def receive(self, reply: Reply) -> None:
        if reply.request.repeat:
            self._trials.receive(reply)
            return
        self._had_neighbours |= self._gate.busy > 1 and self._gate.backend.slots > 1
        self._gate.answered(reply.request)
        index = reply.request.stream
        if index not in self._streams:
            simulator = self._sources[index].simulator
            self._streams[index] = _Stream(simulator, Witnesses(index, simulator.per_sample))
        self._streams[index].witnesses.add(reply)
        self._workers.add(reply.worker)
        for batch in reply.batches:
            self._slot_seconds += batch.seconds
            self._trials.longest = max(self._trials.longest, batch.longest)

    def step(self, seconds_left: float, ending: bool = False) -> None:
        """Begin the inquiries that are due. Near the end that is all which the audit still owes."""
        closing = ending or seconds_left < 1 + 3 * self._trials.longest
        while not (self._over or self._following) and self._may_begin(closing):
            if not self._begin(self._wants_alone(closing)):
                break
        self._trials.launch(values_known=closing or self._calls >= TYPICAL * len(self._streams))

    def run_has_ended(self) -> None:
        self._trials.clear_the_cluster(one_worker=len(self._workers) == 1)

    def give_up(self) -> None:
        """Make no more runs. A mismatch that is not yet explained counts against the run."""
        self._over = True
        self._trials.abandon()

    def try_in_the_caller(self, stream: int, index: int, then: Callable[[], None]) -> None:
        """Call `then` if a sample that failed on a worker of this machine works in the caller."""
        self.give_up()
        self._gate.withdraw_all()
        record = self._streams.get(stream)
        failed = record.witnesses.failed.get(index) if record else None
        if record and failed and not self._inline and self._may_use_caller(record, failed):
            self._trials.order(
                Trial(in_caller=True),
                failed,
                record.simulator.per_sample,
                lambda outcome: then() if outcome else None,
            )

    @property
    def _calls(self) -> int:
        return sum(stream.witnesses.calls for stream in self._streams.values())

    @property
    def _runs_left(self) -> int:
        samples = min(self._calls, self._verdict.samples_used)
        return min(_MOST, max(_LEAST, int(_SHARE * samples))) - self._trials.promised

    def _owes_alone(self) -> bool:
        return self._had_neighbours and not self._ran_alone

    def _wants_alone(self, closing: bool) -> bool:
        return closing and self._owes_alone() and not self._wants_routine(closing)

    def _may_begin(self, closing: bool) -> bool:
        if self._verdict.doubts or not self._calls:
            return False
        if self._wants_routine(closing):
            return self._trials.pending < (self._gate.backend.slots if closing else 2)
        return self._wants_alone(closing) and not self._trials.pending and self._runs_left > 1

    def _wants_routine(self, closing: bool) -> bool:
        if self._runs_left <= _FOLLOW_UP:
            return False
        owed, calls = _ROUTINE - self._owes_alone(), self._calls
        unseen = any(not stream.inquiries for stream in self._streams.values())
        if self._begun < 2 or (closing and (self._begun < owed or unseen)):
            return True
        # Later calls have had others before them in their process, so they can show more.
        grown = calls / max(self._calls_at_last, self._gate.backend.slots + 4)
        if self._begun < owed:
            return grown >= 4
        cost = self._trials.seconds * (1 + (1 + self._trials.pending) / self._begun)
        if self._coarse and self._begun < _COARSE_ROUTINE:
            affordable = cost < _COARSE_SECONDS + _COARSE_TIME_SHARE * self._slot_seconds
        else:
            affordable = cost < _TIME_SHARE * self._slot_seconds and not closing
        return (affordable or unseen) and (closing or grown >= 1.25)

    def _begin(self, alone: bool) -> bool:
        """Take turns among the streams, between plain and rare values, and workers and caller."""
        turn = self._begun
        # The last streams come first, as a multilevel run's finest level is among them.
        records = [self._streams[index] for index in sorted(self._streams, reverse=True)]
        records.sort(key=lambda record: record.inquiries)
        stored, self._stored = self._stored, None
        for record in [stored, *records] if stored else records:
            witnesses = record.witnesses
            if witnesses.skipped and turn % 3 == 2 and not alone:
                witness = self._named(witnesses.skipped.pop(len(witnesses.skipped) // 2))
                steps = inquiry.of_a_skipped_sample(witness, record.unrepeatable)
            elif taken := witnesses.take(rare=self._is_rares_turn(turn, alone)):
                witness = self._named(taken)
                case = self._case(record, witness)
                if len(record.unrepeatable) == len(witness.row):
                    record.inquiries += 1
                    continue
                in_caller = turn % 2 == 1 and not alone and self._may_use_caller(record, witness)
                steps = inquiry.of_a_value(case, Trial(in_caller and not self._inline, alone))
                self._coarse |= bool((case.chance(witness.row) > 0.1).any())
            else:
                continue
            record.inquiries += 1
            self._begun, self._calls_at_last = turn + 1, self._calls
            self._ran_alone |= alone
            self._continue(steps, record, witness, None, first=True)
            return True
        self._ran_alone |= alone
        if not alone and any(record.witnesses.skipped for record in self._streams.values()):
            self._begun += 1
        return False

    def _named(self, witness: Witness) -> Witness:
        return wording.named(witness, self._sources[witness.stream])

    def _is_rares_turn(self, turn: int, alone: bool) -> bool:
        return self._coarse if alone else turn % 4 in (1, 2)

    def _case(self, record: _Stream, witness: Witness) -> Case:
        witnesses, neighbours = record.witnesses, self._had_neighbours
        assert witness.layout is not None
        tolerance = tolerances(
            self._options, self._sources[witness.stream], witness.layout, witness.row
        )
        return Case(
            witness,
            lambda row: witnesses.differs(witness, row, tolerance),
            witnesses.chance,
            record.unrepeatable,
            neighbours,
        )

    def _may_use_caller(self, record: _Stream, witness: Witness) -> bool:
        """Only where the workers run the model anyway, so never on a login node."""
        here = witness.machine is not None and witness.machine.identity == this_machine().identity
        return self._has_copy and here and record.simulator.runs_python

    def _continue(
        self,
        steps: Inquiry,
        record: _Stream,
        witness: Witness,
        outcome: Outcome | None,
        first: bool = False,
    ) -> None:
        """Run an inquiry on to its next trial. Only one at a time may follow up a mismatch."""
        with contextlib.suppress(StopIteration):
            while True:
                step, outcome = steps.send(outcome), None
                if isinstance(step, Finding):
                    self._verdict.note(step)
                elif not first and self._following not in (None, steps):
                    return
                elif not (self._over or self._verdict.doubts) and self._runs_left > 0:
                    self._following = self._following if first else steps
                    self._trials.order(
                        step._replace(twice=step.twice and self._runs_left > 1),
                        witness,
                        record.simulator.per_sample,
                        lambda outcome: self._continue(steps, record, witness, outcome),
                    )
                    return
        if self._following is steps:
            self._following = None
