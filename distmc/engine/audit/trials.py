"""Make the runs that inquiries ask for, each where and when it must be made."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from time import monotonic

from distmc.engine.audit.caller_copy import CallerCopy
from distmc.engine.audit.gate import Gate
from distmc.engine.audit.inquiry import Outcome, Trial
from distmc.engine.audit.witnesses import Witness, rows_of
from distmc.engine.messages import Job, Reply, Request

_STOPPING_SECONDS = 0.4  # For other workers to end the requests that were withdrawn.


@dataclass
class _Order:
    trial: Trial
    witness: Witness
    per_sample: bool
    then: Callable[[Outcome | None], None]
    request: Request | None = None
    in_copy: bool = False


class Trials:
    """A trial on a worker queues like any request. One in the caller's copy waits for a free slot,
    so that it keeps to `max_concurrent`, and one that is to run alone waits for them all.
    """

    def __init__(self, job: Job, gate: Gate, copy: CallerCopy | None, inline: bool) -> None:
        self.runs = 0
        self.seconds = 0.0
        self.longest = 0.0
        """The longest call of the run so far, from which a trial's time limit follows."""
        self.quiet_from = 0.0
        self._job = replace(job, retries=0, skip=False, keep_cells=True)
        self._gate = gate
        self._copy = copy
        self._inline = inline
        self._numbers: Iterator[int] = itertools.count(1)
        self._orders: list[_Order] = []

    @property
    def pending(self) -> int:
        return len(self._orders)

    @property
    def promised(self) -> int:
        """The runs made, and those that are still to start."""
        return self.runs + sum(1 + o.trial.twice for o in self._orders if o.request is None)

    def time_limit(self, in_caller: bool = False) -> float:
        """A fork of a program with threads may hang, so the caller's copy gets less patience."""
        limit = 4 + 4 * self.longest if in_caller else 30 + 10 * self.longest
        return min(limit, self._job.timeout or math.inf)

    def order(
        self,
        trial: Trial,
        witness: Witness,
        per_sample: bool,
        then: Callable[[Outcome | None], None],
    ) -> None:
        in_copy = trial.in_caller or self._inline
        self._orders.append(_Order(trial, witness, per_sample, then, in_copy=in_copy))

    def clear_the_cluster(self, one_worker: bool) -> None:
        if self._gate.busy and not one_worker:
            self.quiet_from = monotonic() + _STOPPING_SECONDS
        self._gate.withdraw_all()

    def launch(self, values_known: bool) -> None:
        most: int | None = None
        begun = [order for order in self._orders if order.request]
        for order in self._orders:
            if order.trial.patient and not (values_known or order.request):
                continue
            alone, slots = order.trial.alone, self._gate.backend.slots
            room = 0 if alone else max(0, slots - 1) if order.in_copy else None
            if order.request is None:
                if any(other.trial.alone for other in begun):
                    continue
                if room is None or self._has_room(order, room, begun):
                    self._begin(order)
                    begun.append(order)
            if room is not None:
                most = room if most is None else min(most, room)
            if alone:
                break
        others = sum(not order.in_copy for order in begun)
        self._gate.limit(None if most is None else max(0, most - others))

    def receive(self, reply: Reply) -> None:
        order = next((order for order in self._orders if order.request is reply.request), None)
        if order is not None:
            self._orders.remove(order)
            self.seconds += reply.seconds
            order.then(_outcome(order, reply))

    def abandon(self) -> None:
        orders, self._orders = self._orders, []
        for order in orders:
            if order.request is not None and not order.in_copy:
                self._gate.backend.withdraw(order.request)
            order.then(None)

    def _has_room(self, order: _Order, room: int, begun: list[_Order]) -> bool:
        if order.in_copy and any(other.in_copy for other in begun):
            return False
        quiet = not order.trial.alone or monotonic() >= self.quiet_from
        return quiet and self._gate.busy + len(begun) <= room

    def _begin(self, order: _Order) -> None:
        trial, witness = order.trial, order.witness
        job = replace(
            self._job,
            timeout=self.time_limit(order.in_copy),
            hash_seed=trial.hash_seed,
            only_stream=witness.stream,
        )
        order.request = Request(
            job,
            witness.start,
            witness.stop,
            math.inf,
            layout=witness.layout,
            alone=trial.alone,
            repeat=next(self._numbers),
            prefer=witness.worker if trial.same_worker else None,
            stream=witness.stream,
            twice=trial.twice,
        )
        self.runs += 1 + trial.twice
        if order.in_copy:
            assert self._copy is not None
            self._copy.submit(order.request)
        else:
            self._gate.backend.submit(order.request, urgent=True)


def _outcome(order: _Order, reply: Reply) -> Outcome | None:
    witness = order.witness
    pieces = [piece for batch in reply.batches for piece in batch.pieces]
    whole = all((p.start, p.stop, p.n_failed) == (witness.start, witness.stop, 0) for p in pieces)
    if not pieces or not whole or witness.layout not in (None, pieces[0].layout):
        return None
    first, *again = (rows_of(piece, order.per_sample)[0] for piece in pieces)
    batch = reply.batches[0]
    alike = batch.machine is None or witness.machine is None
    like = alike or batch.machine.processor == witness.machine.processor  # type: ignore[union-attr]
    mixed = bool(again) and reply.batches[-1].unseeded
    return Outcome(first, again[0] if again else None, batch.unseeded, like, mixed)
