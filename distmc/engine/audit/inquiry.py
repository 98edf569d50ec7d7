"""What the audit concludes about one call, and which further runs it needs to do so.

An inquiry is a generator. It yields each `Trial` that it wants and is sent the `Outcome`, or None
if the trial could not be made or failed, which says nothing. It yields a `Finding` as soon as it
has one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from distmc.engine.audit import wording
from distmc.engine.audit.witnesses import Flags, Witness
from distmc.samples.outputs import Floats

_CHANCE = 1e-5  # That a simulator with randomness of its own gives the same value so often.
_MOST_FRESH, _MOST_MIXED, _TRIES = 8, 16, 4
_HASH_SEEDS = (1, 2, 3, 4)


class Trial(NamedTuple):
    """One more run of a call, in a process that has run nothing before."""

    in_caller: bool = False
    alone: bool = False
    twice: bool = False
    hash_seed: int = 0
    same_worker: bool = False
    patient: bool = False
    """It waits until the run has shown how common each value is."""


class Outcome(NamedTuple):
    row: Floats
    again: Floats | None
    """What the same process gave when it made the call a second time."""
    unseeded: bool
    """There is a sign that the call's randomness does not come from the seed."""
    like_processor: bool
    mixed: bool = False
    """The second call drew both on its seed and on the system, so any value may recur by luck."""


class Finding(NamedTuple):
    kind: Literal["agreed", "own randomness", "doubt", "unsettled"]
    """An unsettled mismatch is a doubt for this call of distmc, but is not kept for the next."""
    words: str = ""


Inquiry = Generator[Trial | Finding, Outcome | None, None]


@dataclass
class Case:
    """A call under inquiry, and the means to judge its values."""

    witness: Witness
    differs: Callable[[Floats], Flags]
    chance: Callable[[Floats], Floats]
    unrepeatable: set[int]
    """The stream's outputs that are known to have randomness of their own. Inquiries add to it."""
    has_neighbours: bool

    def off(self, outcome: Outcome) -> Flags:
        off = self.differs(outcome.row)
        off[list(self.unrepeatable)] = False
        return off

    def fine(self, outcome: Outcome, among: Flags) -> Flags:
        """The outputs whose values do not come out the same twice by luck, as 0 may."""
        return np.asarray(among & (self.chance(outcome.row) == 0))


def of_a_value(case: Case, trial: Trial) -> Inquiry:
    first = yield trial
    if first and case.off(first).any() and not first.like_processor:
        trial = trial._replace(same_worker=True)
        first = yield trial
    if first is None or (case.off(first).any() and not first.like_processor):
        return
    if not case.off(first).any():
        yield Finding("agreed")
    elif not trial.in_caller:
        yield from _mismatch(case, first, trial)
    elif fresh := (yield from _answer(Trial(same_worker=True))):
        if case.off(fresh).any():
            yield from _mismatch(case, fresh, Trial(same_worker=True))
        else:
            yield from _only_in_the_caller(case, first)
    else:
        yield from _unsettled(case, first)


def of_a_skipped_sample(witness: Witness, unrepeatable: set[int]) -> Inquiry:
    outcome = yield Trial(same_worker=True)
    if not outcome or not outcome.like_processor or outcome.unseeded or unrepeatable:
        return
    other = yield from _answer(Trial(same_worker=True))
    # Every output must vary, since one may be the running time.
    varies = other and not any(
        math.isclose(a, b, rel_tol=1e-4) for a, b in zip(outcome.row, other.row, strict=False)
    )
    if not (varies or unrepeatable):
        yield Finding("doubt", wording.skipped_then_succeeded(witness))


def _answer(trial: Trial) -> Generator[Trial, Outcome | None, Outcome | None]:
    """Try a few times, as a model with randomness of its own may fail by chance."""
    for _ in range(_TRIES):
        if outcome := (yield trial):
            return outcome
    return None


def _lasting(
    outputs: Flags, mixed: bool, trial: Trial, row: Floats, far: Floats
) -> Generator[Trial, Outcome | None, Flags]:
    """The outputs that keep giving `row`, or with `trial.twice` one value in each process.

    Beside a seeded draw, a coin from the system gives one sample few values, though the run has no
    ties. Only a value that differs clears an output, as many libraries take entropy and drop it.
    """
    for _ in range(_MOST_MIXED if mixed else 0):
        if not outputs.any() or (another := (yield trial)) is None:
            break
        if not trial.twice:
            outputs = outputs & _same(row, another.row, far)
        elif another.again is not None:
            outputs = outputs & _same(another.row, another.again, far)
    return outputs


def _mismatch(case: Case, first: Outcome, trial: Trial) -> Inquiry:
    """A fresh process did not give the run's value."""
    witness, off = case.witness, case.off(first)
    trial = trial._replace(same_worker=True)
    twice = bool(case.fine(first, off).any())
    second = yield from _answer(trial._replace(twice=twice, patient=first.unseeded))
    if second is None or not second.like_processor:
        yield from _unsettled(case, first)
        return
    fine = case.fine(first, off)
    steady = off & _same(first.row, second.row, witness.row)
    mixed, aside = second.mixed, wording.MIXED if second.mixed else ""
    lasting = yield from _lasting(steady & fine, mixed, trial, first.row, witness.row)
    if lasting.any():
        words = wording.not_the_runs(witness, lasting, first.row, second.row)
        yield Finding("doubt", words + aside)
        return
    if second.again is not None:
        fixed = ~steady & case.fine(second, fine) & _same(second.row, second.again, first.row)
        fixed = yield from _lasting(fixed, mixed, trial._replace(twice=True), second.row, first.row)
        if fixed.any():
            words = wording.fixed_in_a_process(witness, fixed, first.row, second.row)
            yield Finding("doubt", words + aside)
            return
    steady &= ~fine

    # A count or a coin may agree by luck, so ask again until luck is out of the question.
    unseeded = first.unseeded or bool(case.unrepeatable) or bool((off & ~steady).any())
    for runs in range(2, _MOST_FRESH + 1):
        if not steady.any():
            break
        proved = case.chance(first.row)[steady].min() ** (runs - 1) < _CHANCE
        # A value that is rare in the run may be common for this seed, so a sign earns every run.
        enough = runs == _MOST_FRESH if unseeded else proved or runs == 4
        if enough or (another := (yield from _answer(trial._replace(patient=unseeded)))) is None:
            if proved or not unseeded:
                yield Finding("doubt", wording.not_the_runs(witness, steady, first.row, second.row))
                return
            break
        steady &= _same(first.row, another.row, witness.row)

    case.unrepeatable.update(np.flatnonzero(off).tolist())
    differing = second.row if (off & (second.row != first.row)).any() else witness.row
    yield Finding("own randomness", wording.own_randomness(witness, off, first.row, differing))
    if case.has_neighbours and not trial.alone and not (first.unseeded and not fine.any()):
        yield from _without_neighbours(case, fine, mixed)


def _without_neighbours(case: Case, fine: Flags, mixed: bool) -> Inquiry:
    """What looked like randomness may be other samples running at the same time."""
    trial, witness = Trial(alone=True, same_worker=True), case.witness
    if not fine.any() or (first := (yield trial)) is None or (second := (yield trial)) is None:
        return
    steady = case.fine(first, fine) & (first.row == second.row)
    steady = yield from _lasting(steady, mixed, trial, first.row, first.row)
    if steady.any():
        words = wording.disturbed(witness, steady, first.row)
        yield Finding("doubt", words + (wording.MIXED if mixed else ""))


def _only_in_the_caller(case: Case, in_caller: Outcome) -> Inquiry:
    """Fresh processes repeat the run, but the caller's own state gives something else."""
    off = case.off(in_caller)
    if (in_caller.unseeded or case.unrepeatable) and case.chance(case.witness.row)[off].all():
        yield from _own_randomness(case, in_caller)  # The fresh process agreed by luck.
        return
    for hash_seed in _HASH_SEEDS:
        # The caller has its own order for a set of strings, which is no fault of the model's.
        other = yield Trial(hash_seed=hash_seed, same_worker=True)
        if other is None:
            break
        if (off := off & ~case.differs(other.row)).sum() == 0:
            yield Finding("agreed")
            return
    yield Finding("doubt", wording.not_the_callers(case.witness, off, in_caller.row))


def _unsettled(case: Case, outcome: Outcome) -> Inquiry:
    if outcome.unseeded:
        yield from _own_randomness(case, outcome)
    else:
        yield Finding("unsettled", wording.unsettled(case.witness, case.off(outcome), outcome.row))


def _own_randomness(case: Case, outcome: Outcome) -> Inquiry:
    off, witness = case.off(outcome), case.witness
    case.unrepeatable.update(np.flatnonzero(off).tolist())
    yield Finding("own randomness", wording.own_randomness(witness, off, outcome.row, witness.row))


def _same(a: Floats, b: Floats, far: Floats) -> Flags:
    """Where `a` and `b` are so much closer to each other than to `far` that it is not luck."""
    return np.asarray(np.abs(a - b) <= 1e-6 * np.abs(a - far))
