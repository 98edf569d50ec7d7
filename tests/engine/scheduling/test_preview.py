"""Seeing past slow samples near the end of a run."""

import time

import numpy as np
import pytest

import distmc
from distmc import Bounded, Sequential
from distmc.engine import pieces
from distmc.engine.scheduling.preview import previews
from distmc.engine.scheduling.task_size import TaskSizer
from distmc.samples.outputs import NUMBER
from distmc.samples.sums import Sums
from support import wait_until
from support.rules import drive, gaussian, goal, sampled
from support.runs import bits, index_of, note, noted

METHODS = pytest.mark.parametrize("method", [Sequential(), Bounded(0, 1)], ids=lambda m: m.name)


def source_of(values):
    rest = iter(values)
    return sampled(lambda _, n: np.fromiter(rest, float, n))


def finished(values, start, but=()):
    return [
        pieces.of_calls(index, NUMBER, values[index : index + 1, None], np.zeros(1), [])
        for index in range(start, len(values))
        if index not in but
    ]


def held_up(method, seed, share):
    """A whole run, its values, and the same run at a share of its length."""
    values = np.random.default_rng(seed).beta(2, 5, 6000)
    whole = drive(method, goal(0.01), source_of(values))
    return whole, values, drive(method, goal(0.01), source_of(values), int(share * whole.stop))


@METHODS
def test_one_slow_sample_does_not_hold_the_horizon_back_nor_send_it_past_the_end(method):
    ratios = []
    for seed in range(12):
        whole, values, part = held_up(method, seed, 0.8)
        *_, last = previews(part.rule, part.stop, part.total, finished(values, part.stop + 1))
        assert last.horizon >= part.rule.horizon()
        ratios.append(last.horizon / whole.stop)
    assert np.median(ratios) >= 0.98
    assert max(ratios) <= 1.03


@METHODS
def test_slow_samples_that_are_the_largest_do_not_send_the_horizon_past_the_end(method):
    for seed in range(12):
        whole, values, part = held_up(method, seed, 0.9)
        waiting = finished(values, part.stop, but=set(np.flatnonzero(values > 0.6)))
        for preview in previews(part.rule, part.stop, part.total, waiting):
            assert preview.horizon <= 1.03 * whole.stop


@METHODS
def test_a_preview_leaves_no_trace_in_the_rule(method):
    whole, values, part = held_up(method, 0, 0.8)
    other = np.random.default_rng(1).beta(2, 5, 6000)
    assert list(previews(part.rule, part.stop, part.total, finished(other, part.stop + 1)))
    rule, stop, total = part.rule, part.stop, part.total
    while (wanted := rule.ask()) is not None:
        total, stop = total + Sums.fast(values[stop:wanted, None]), wanted
        rule.tell(total)
    assert (stop, rule.report(stop, total).intervals) == (whole.stop, whole.report.intervals)


def test_nothing_is_foreseen_from_a_few_of_the_samples():
    _, values, part = held_up(Sequential(), 0, 0.3)
    sparse = finished(values, part.stop)[1::2]
    assert all(p.stop < 1.1 * part.stop for p in previews(part.rule, part.stop, part.total, sparse))


def test_a_run_of_fixed_length_is_not_previewed():
    part = drive(Sequential(), goal(0.0005), gaussian(0), clock=10**7)
    assert part.rule.horizon() > 1.2 * part.stop
    assert not part.rule.goes_on(missing=0)


def test_a_cluster_works_on_behind_a_stuck_sample_and_gives_the_same_bits(tmp_path, monkeypatch):
    log, hold = tmp_path / "log", tmp_path / "hold"

    def simulator(rng):
        while index_of(rng) == stuck and hold.exists():
            time.sleep(0.05)
        note(log, index_of(rng))
        return rng.normal()

    stuck, options = None, {"abs_tol": 0.1, "seed": 3, "audit": False}
    alone = distmc.estimate(simulator, workers=0, **options)
    stuck = int(0.7 * alone.n_samples)
    options["checkpoint"] = tmp_path / "run.sqlite"  # To begin at the stuck sample.
    distmc.estimate(simulator, workers=0, **options | {"abs_tol": 0, "max_samples": stuck})
    log.unlink()
    hold.touch()
    monkeypatch.setattr(TaskSizer, "size", lambda *_: 1)  # As if the samples were slow.
    run = distmc.submit(simulator, workers=2, **options)
    try:
        wait_until(lambda: max(noted(log), default=0) >= 0.97 * alone.n_samples)
    finally:
        hold.unlink()
    assert bits(run.result()) == bits(alone)
    assert max(noted(log)) <= 1.03 * alone.n_samples
