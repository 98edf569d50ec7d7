"""Samples that raise or return something unusable, and what the run keeps of them."""

import csv
import math
import os
import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import distmc
from distmc import DistmcWarning, SimulatorError
from distmc.samples import stream
from support.runs import bits, index_of, samples


def run(simulator, **keywords):
    return distmc.estimate(simulator, **{"abs_tol": 0.05, "seed": 7, "workers": 0, **keywords})


def rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (math.nan, "returned nan"),
        (-math.inf, "returned -inf"),
        (None, "returned None, which is not a finite real number"),
        ("1.5", "returned '1.5', which is not"),
        (1 + 2j, r"returned \(1\+2j\), which is not"),
        (10**400, "which is not a finite real number"),
        (np.ma.masked, "returned nan"),
        ([1.0, 2.0], "returned an array of length 2, but earlier samples returned one number"),
        (np.ones((2, 2)), r"shape \(2, 2\), but earlier samples returned one number"),
        ({}, "returned 0 outputs"),
        (np.ones(10_001), "returned 10,001 outputs; a sample must have 1 to 10,000"),
    ],
    ids=range(11),
)
@pytest.mark.parametrize("index", [3, 123])
def test_an_unusable_value_names_its_sample(bad, message, index):
    def simulator(rng):
        return bad if index_of(rng) >= index else rng.random()

    with pytest.raises(SimulatorError, match=rf"sample {index} \(seed 7\) .*{message}") as caught:
        run(simulator)
    error = caught.value
    assert (error.index, error.seed, error.sample_seed) == (index, 7, None)
    assert (error.result.status, error.result.n_samples) == ("failed", index)
    assert not error.result.guaranteed


def test_a_changed_key_is_named():
    with pytest.raises(SimulatorError, match=r"sample 9 .*output 'b' is missing"):
        run(lambda rng: dict.fromkeys("ab" if index_of(rng) < 9 else "a", rng.random()))


def test_an_exception_shows_the_simulators_own_traceback_and_how_to_replay_it():
    @distmc.seeded
    def solver(seed):
        return 1 / (seed % 50) ** 0.01

    with pytest.raises(SimulatorError) as caught:
        run(solver)
    error = caught.value
    assert error.sample_seed == stream.integer_seed(7, error.index, (1, 2**31 - 1))
    assert "raised ZeroDivisionError" in str(error)
    assert "return 1 / (seed % 50)" in str(error)
    assert "evaluator.py" not in str(error)
    assert str(error).endswith(f"distmc.replay(solver, seed=7, index={error.index})")
    with pytest.raises(SimulatorError) as again:
        distmc.replay(solver, seed=7, index=error.index, workers=0)
    assert str(again.value) == error.problem


def test_replay_returns_a_samples_value_in_its_shape():
    def named(rng):
        return {"x": rng.random(), "y": rng.normal()}

    assert [distmc.replay(named, seed=7, index=99, workers=0)] == samples(named, 7, 99, 100)
    cells = distmc.vectorized(lambda rng, n: rng.random((n, 2)), batch=10)
    expected = stream.generator(7, 4).random((10, 2))[3]
    assert distmc.replay(cells, seed=7, index=43, workers=0).tolist() == expected.tolist()


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
@pytest.mark.parametrize("index", [0, 45])
def test_a_value_outside_the_limits_ends_the_run_whatever_the_policy(on_failure, index):
    def plain(rng):
        return {"p": 1.5 if index_of(rng) >= index else rng.random()}

    def cells(rng, n):
        return {"p": np.where(8 * index_of(rng) + np.arange(n) >= index, 1.5, rng.random(n))}

    message = rf"sample {index} .* 1.5 for output 'p', outside Bounded's limits \[0.0, 1.0\]"
    for simulator in (plain, distmc.vectorized(cells)):
        with pytest.raises(SimulatorError, match=message):
            run(simulator, method=distmc.Bounded(0, 1), on_failure=on_failure)


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
@pytest.mark.parametrize("bad", [lambda n: 1 / 0, lambda n: np.ones(n + 1), lambda n: 1.0])
def test_a_failed_vectorized_call_is_blamed_on_its_first_index_and_never_skipped(bad, on_failure):
    simulator = distmc.vectorized(lambda rng, n: bad(n) if index_of(rng) == 5 else rng.random(n))
    with pytest.raises(SimulatorError) as caught:
        run(simulator, on_failure=on_failure)
    assert caught.value.index == 40


def test_a_nan_in_a_cell_counts_only_if_the_method_needs_that_sample():
    @distmc.vectorized(batch=1000)
    def simulator(rng, n):
        return np.where(np.arange(n) == 900, np.nan, rng.random(n))

    assert run(simulator, abs_tol=0, max_samples=900).guaranteed
    with pytest.raises(SimulatorError, match=r"sample 900 .* returned nan"):
        run(simulator, abs_tol=0, max_samples=901)


def test_a_failure_that_happens_once_leaves_the_bits_unchanged_with_retries():
    calls = Counter()

    def simulator(rng):
        value = rng.random()
        calls[index_of(rng)] += 1
        if index_of(rng) % 100 == 5 and calls[index_of(rng)] == 1:
            raise OSError("the licence server is busy")
        return value

    retried = run(simulator, retries=1)
    assert set(calls.values()) == {1, 2}
    assert bits(retried) == bits(run(simulator))


def fails_above(rng):
    value = rng.random()
    return value if value < 0.8 else math.nan


def test_skip_gives_the_mean_of_the_runs_that_succeed_and_says_so():
    with pytest.warns(DistmcWarning, match=r"failed and were skipped.*runs that succeed"):
        result = run(fails_above, on_failure="skip")
    values = samples(fails_above, 7, 0, result.n_samples)
    good = [Fraction(value) for value in values[result.n_pilot :] if not math.isnan(value)]
    assert result.mean == float(sum(good) / len(good))
    assert result.n_failed == sum(map(math.isnan, values)) > 0
    assert result.guaranteed
    assert result.interval[0] < 0.4 < result.interval[1]
    assert "succeed" in str(result)


def test_skip_leaves_out_the_nans_of_a_vectorized_simulator():
    simulator = distmc.vectorized(lambda rng, n: np.where((u := rng.random(n)) < 0.8, u, np.nan))
    with pytest.warns(DistmcWarning, match="skipped"):
        result = run(simulator, abs_tol=0.005, on_failure="skip")
    assert result.interval[0] < 0.4 < result.interval[1]
    assert result.n_failed / result.n_samples == pytest.approx(0.2, abs=0.02)


def test_skip_gives_up_if_the_first_hundred_all_fail_and_not_before():
    def after(first):
        return lambda rng: rng.random(2) if index_of(rng) >= first else 1 / 0

    with pytest.raises(SimulatorError, match=r"(?s)first 100 samples all failed: sample 0 .*1 / 0"):
        run(after(100), on_failure="skip")
    with pytest.warns(DistmcWarning, match="99 of"):
        assert run(after(99), on_failure="skip").guaranteed


def test_the_samples_file_has_a_row_for_each_run(tmp_path):
    @distmc.seeded
    def simulator(seed):
        if seed % 3 == 0:
            raise ValueError('=cmd|"/c calc"!A1, and\na second line')
        return {"=1+1": -np.random.default_rng(seed).random(), "seed": seed % 10}

    with pytest.warns(DistmcWarning):
        result = run(simulator, abs_tol=1, on_failure="skip", samples=tmp_path / "runs.csv")
    table = rows(tmp_path / "runs.csv")
    assert list(table[0]) == ["index", "seed", "'=1+1", "value_seed", "duration", "error"]
    assert [int(row["index"]) for row in table] == list(range(result.n_samples))
    for row in table:
        assert float(row["duration"]) > 0
        if int(row["seed"]) % 3:
            assert float(row["'=1+1"]) == simulator(int(row["seed"]))["=1+1"]
            assert row["error"] == ""
        else:
            assert row["'=1+1"] == ""
            assert row["error"] == 'raised ValueError: =cmd|"/c calc"!A1, and\na second line'


def test_the_samples_file_ends_with_the_failure_that_ended_the_run(tmp_path):
    with pytest.raises(SimulatorError) as caught:
        run(fails_above, samples=tmp_path / "runs.csv")
    table = rows(tmp_path / "runs.csv")
    assert len(table) == caught.value.index + 1
    assert table[-1]["error"] == "returned nan"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_the_samples_file_is_an_error_with_the_partial_result():
    with pytest.raises(distmc.DistmcError, match="cannot be written: No space left") as caught:
        run(lambda rng: rng.random(), samples="/dev/full")
    assert caught.value.result.n_samples > 0


@pytest.mark.parametrize(
    "simulator", [lambda: 1, lambda rng, n: 1, lambda seed: random.Random(seed).random()]
)
def test_a_function_of_another_form_is_told_how_to_mark_itself(simulator):
    with pytest.raises(SimulatorError, match=r"(?s)TypeError.*--vectorized.*--seeded") as caught:
        run(simulator)
    assert "warnings" not in str(caught.value.result)
