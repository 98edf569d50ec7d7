"""Checkpoints that earlier code wrote open whole, and resume."""

import contextlib
import csv
import itertools
import shutil
import sqlite3
import warnings

import pytest

import distmc
from support import ROOT
from support.runs import bits, stored_indices
from support.stored import RUNS

FORMAT_1 = [name for name in RUNS if name.startswith("version-1")]


@pytest.fixture
def path(name, tmp_path):
    return shutil.copy(ROOT / "tests" / "fixtures" / f"{name}.sqlite", tmp_path / "run.sqlite")


def run(name, path, **changes):
    simulator, keywords = RUNS[name]
    # The fingerprint of a Python function changes with Python's bytecode.
    fixed = {"seed": 7, "workers": 0, "checkpoint": path, "accept_changed": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", distmc.DistmcWarning)
        return distmc.estimate(simulator, audit=False, **fixed | keywords | changes)


def figures(result):
    row = result.layout.row
    extremes = list(map(row, result.extremes))
    return row(result.std), row(result.kurtosis), row(result.histogram), extremes, result.n_failed


def version(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("name", RUNS)
def test_the_stored_result_is_that_of_the_same_samples_today(name, path):
    before = path.read_bytes()
    stored = distmc.load(path)
    fresh = run(name, None, abs_tol=0, max_samples=stored.n_samples)
    assert figures(stored) == figures(fresh)
    assert stored.history[-1].mean == tuple(stored.layout.row(stored.mean))
    assert str(stored).startswith(stored.layout.titles[0])
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", RUNS)
def test_a_longer_run_pays_only_for_what_is_new(name, path):
    stored, held = distmc.load(path), len(stored_indices(path))
    longer = {"abs_tol": 0, "max_samples": 2 * stored.n_samples}
    resumed, fresh = run(name, path, **longer), run(name, None, **longer)
    assert bits(resumed) == bits(fresh) == bits(distmc.load(path))
    assert 0 <= resumed.n_evaluated - (2 * stored.n_samples - held) <= stored.n_failed
    assert (version(path), run(name, path, **longer).n_evaluated) == (2, 0)


@pytest.mark.parametrize("name", FORMAT_1[1:])
def test_a_finished_run_of_the_first_release_keeps_its_answer(name, path):
    stored = distmc.load(path)
    assert stored.status == "converged"
    for _ in range(2):
        again = run(name, path)
        assert (bits(again), again.n_evaluated) == (bits(stored), 0)
        assert bits(distmc.load(path)) == bits(stored)
        assert bits(run(name, path, alpha=0.1)) == bits(run(name, None, alpha=0.1))


@pytest.mark.parametrize("name", ["version-1-pair"])
def test_the_kept_answer_has_its_samples_file(name, path, tmp_path):
    result = run(name, path, samples=tmp_path / "runs.csv")
    with open(tmp_path / "runs.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["index"]) for row in rows] == list(range(result.n_samples))
    assert min(float(row["value_1"]) for row in rows) == result.extremes.min[1]


@pytest.mark.parametrize("name", ["version-1"])
def test_the_answer_is_not_kept_when_failures_are_no_longer_skipped(name, path):
    with pytest.raises(distmc.SimulatorError, match="returned nan"):
        run(name, path, on_failure="raise")


@pytest.mark.parametrize("name", ["version-1-pair"])
def test_what_a_later_audit_finds_holds_for_the_kept_answer(name, path):
    calls = itertools.count()

    def drifting(rng):
        return rng.random() + next(calls), 0.0

    with pytest.warns(distmc.DistmcWarning):
        found = distmc.estimate(
            drifting, max_samples=3000, workers=0, checkpoint=path, accept_changed=True
        )
    kept = run(name, path)
    assert (kept.status, kept.n_evaluated, kept.guaranteed) == ("converged", 0, False)
    assert kept.doubts
    assert set(kept.doubts) <= set(found.doubts)
