"""The tests that make no extra run: they pass independent samples, and catch the usual faults."""

import numpy as np
import pytest

from distmc.engine.audit import dependence as tests
from distmc.samples.sums import Moments


def dependence(series, processes=None):
    return tests.dependence(series, np.zeros(len(series), int) if processes is None else processes)


LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "coin": lambda rng, n: rng.random(n) < 0.5,
    "rare": lambda rng, n: rng.random(n) < 0.01,
    "a table's rows": lambda rng, n: rng.integers(1000, size=n) / 7,
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
}


@pytest.mark.parametrize("law", LAWS)
def test_independent_samples_pass(law):
    rng = np.random.default_rng(1)
    assert {dependence(LAWS[law](rng, n) * 1.0) for n in [48, 100, 1000] * 30} == {None}


@pytest.mark.parametrize("law", ["normal", "coin", "a table's rows"])
def test_a_stream_that_starts_again_is_caught(law):
    values = LAWS[law](np.random.default_rng(1), 900) * 1.0
    assert "repeat themselves" in dependence(np.concatenate([values, values[:150]]))


def test_correlation_and_drift_are_caught():
    noise = np.random.default_rng(1).normal(size=1003)
    assert "the one 3 before" in dependence(noise[3:] + 0.4 * noise[:-3])
    assert "the one before" in dependence(np.repeat(noise[:100], 3))
    assert "drift" in dependence(noise + 0.6 * (np.arange(1003) > 500))


def test_a_level_of_each_process_is_caught():
    rng = np.random.default_rng(1)
    processes = rng.integers(32, size=1000)
    values = rng.normal(size=1000) + 0.5 * rng.normal(size=32)[processes]
    assert dependence(values) is None
    assert "one process to another" in dependence(values, processes)


@pytest.mark.parametrize("slots", [2, 30, 1000])
def test_samples_that_take_as_long_as_they_are_large_pass(slots):
    rng = np.random.default_rng(1)
    for _ in range(5):
        values, free_at, processes = rng.lognormal(0, 2, 3000), np.zeros(slots), []
        for value in values:
            processes.append(free_at.argmin())
            free_at[processes[-1]] += value
        assert dependence(values, np.array(processes)) is None


def calls_differ(cells):
    sizes = np.full(len(cells), cells.shape[1], float)
    kurtosis = Moments.fast(cells.ravel()).kurtosis
    return tests.calls_differ(sizes, cells.mean(axis=1), cells.std(axis=1), kurtosis)


@pytest.mark.parametrize("law", LAWS)
def test_calls_of_independent_samples_pass(law):
    rng = np.random.default_rng(1)
    for calls in [1, 2, 16, 128] * 5:
        assert not calls_differ(LAWS[law](rng, calls * 200).reshape(calls, -1) * 1.0)


def test_a_faint_draw_that_each_large_call_shares_is_caught():
    rng = np.random.default_rng(1)
    assert calls_differ(rng.normal(size=(60, 30_000)) + rng.normal(0, 0.05, (60, 1)))


def test_a_shared_draw_that_makes_the_interval_under_four_times_too_narrow_is_caught():
    rng = np.random.default_rng(1)
    assert calls_differ(rng.normal(size=(128, 10_000)) + rng.normal(0, 0.035, (128, 1)))
