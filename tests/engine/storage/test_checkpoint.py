import contextlib
import csv
import math
import sqlite3
import threading
import time
import warnings

import pytest

import distmc
from distmc import CheckpointError, DistmcWarning, SimulatorError
from distmc.engine.scheduling.task_size import TaskSizer
from support import wait_until
from support.runs import bits, index_of, note, noted


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run é?#.sqlite"


def run(simulator, checkpoint, **keywords):
    keywords = {"abs_tol": 0.1, "seed": 7, "workers": 0, "audit": False, **keywords}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DistmcWarning)
        return distmc.estimate(simulator, checkpoint=checkpoint, **keywords)


def exponential(rng):
    return rng.exponential()


CELLS = distmc.vectorized(lambda rng, n: rng.exponential(size=n))


@pytest.mark.parametrize("simulator", [exponential, CELLS], ids=["plain", "vectorized"])
@pytest.mark.parametrize("method", [None, distmc.TwoStage(kurtosis_max=10)], ids=["default", "two"])
def test_a_repeat_evaluates_nothing_and_a_halved_tolerance_only_what_is_new(
    path, simulator, method
):
    first = run(simulator, path, method=method)
    again = run(simulator, path, method=method, seed=None, audit=True)
    assert (bits(again), again.n_evaluated, again.n_audited) == (bits(first), 0, 0)
    fresh = run(simulator, None, method=method, abs_tol=0.05)
    tighter = run(simulator, path, method=method, abs_tol=0.05)
    assert bits(tighter) == bits(fresh)
    assert tighter.n_evaluated == fresh.n_evaluated - first.n_evaluated > 0


@pytest.mark.parametrize("simulator", [exponential, CELLS], ids=["plain", "vectorized"])
def test_any_sequence_of_budgets_and_methods_gives_the_bits_of_fresh_runs(path, simulator):
    for keywords in (
        {"abs_tol": 0.01, "max_samples": 4001},
        {"abs_tol": 0, "max_samples": 1234},
        {"method": "clt"},
        {"abs_tol": 0.04},
        {"abs_tol": 0.01, "max_samples": 4001},
    ):
        assert bits(run(simulator, path, **keywords)) == bits(run(simulator, None, **keywords))
        assert run(simulator, path, **keywords).n_evaluated == 0


def test_the_samples_file_is_complete_after_a_resume(path, tmp_path):
    run(exponential, path, max_samples=500)
    result = run(exponential, path, samples=tmp_path / "resumed.csv")
    run(exponential, None, samples=tmp_path / "fresh.csv")
    resumed, fresh = (
        [row[:3] for row in csv.reader((tmp_path / name).read_text().splitlines())]
        for name in ("resumed.csv", "fresh.csv")
    )
    assert resumed == fresh
    assert len(resumed) == 1 + result.n_samples


def test_failures_are_tried_again_after_an_error_or_a_change_of_policy(path, tmp_path):
    log, mended = tmp_path / "log", tmp_path / "mended"

    def simulator(rng):
        note(log, index_of(rng))
        return rng.random() if index_of(rng) % 100 != 50 or mended.exists() else math.nan

    def evaluated(**keywords):
        log.unlink(missing_ok=True)
        with contextlib.suppress(SimulatorError):
            run(simulator, path, abs_tol=0, max_samples=300, **keywords)
        return noted(log)

    assert evaluated() == list(range(51))
    assert evaluated() == [50]
    assert evaluated(on_failure="skip") == list(range(50, 300))
    assert evaluated(on_failure="skip") == []
    assert evaluated(on_failure="skip", retries=1) == [50, 50, 150, 150, 250, 250]
    mended.touch()
    assert evaluated() == [50, 150, 250]
    assert distmc.load(path).n_failed == 0


def test_a_run_whose_first_hundred_samples_failed_tries_them_again(path, tmp_path):
    def simulator(rng):
        return rng.random() * float((tmp_path / "data").read_text())

    with pytest.raises(SimulatorError, match="first 100 samples all failed"):
        run(simulator, path, on_failure="skip")
    (tmp_path / "data").write_text("2")
    assert run(simulator, path, on_failure="skip").n_failed == 0


def test_a_simulator_that_counts_its_calls_in_the_calling_thread_is_still_the_same(path):
    calls = []

    def simulator(rng):
        calls.append(index_of(rng))
        return rng.random()

    first = run(simulator, path)
    assert (run(simulator, path).n_evaluated, calls) == (0, list(range(first.n_samples)))


def test_stored_samples_are_held_to_the_limits_of_a_later_run(path):
    run(exponential, path)
    errors = []
    for checkpoint in (path, None):
        with pytest.raises(SimulatorError, match="outside Bounded's limits") as caught:
            run(exponential, checkpoint, method=distmc.Bounded(0, 4))
        errors.append(str(caught.value))
    assert errors[0] == errors[1]


@pytest.mark.parametrize(
    ("simulator", "keywords"),
    [
        (exponential, {}),
        (exponential, {"max_samples": 20}),
        (lambda rng: rng.random(3), {"abs_tol": [0.1, math.inf, 0.2]}),
        (lambda rng: {"a": rng.random(), "b": 1}, {"method": distmc.Bounded(0, {"a": 1, "b": 2})}),
    ],
)
def test_load_returns_the_last_result_whole(path, simulator, keywords):
    result = run(simulator, path, **keywords)
    loaded = distmc.load(path)
    assert loaded.to_dict() == result.to_dict()
    for field, value in vars(result).items():
        assert repr(getattr(loaded, field)) == repr(value)


def refused(path, message, simulator=exponential, **keywords):
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(CheckpointError, match=message) as caught:
        run(simulator, path, **keywords)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    return caught.value


def test_another_seed_or_simulator_is_refused(path):
    run(exponential, path, samples=path.with_name("runs.csv"))
    refused(path, "made with seed 7, not 8", seed=8, samples=path.with_name("runs.csv"))
    refused(path, "another simulator.*accept_changed", lambda rng: rng.exponential(2))
    refused(path, "drawn differently", CELLS, accept_changed=True)


def test_a_changed_fingerprint_can_be_accepted_and_is_then_remembered(path):
    def renamed(generator):
        return generator.exponential()

    first = run(exponential, path)
    accepted = run(renamed, path, accept_changed=True)
    assert (accepted.mean, accepted.n_evaluated) == (first.mean, 0)
    assert "has changed" in accepted.warnings[0]
    assert run(renamed, path).warnings == ()


def another_database(path):
    path.unlink()
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE customers (name)")


def edited(statement):
    def edit(path):
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(statement)

    return edit


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("index,value\n" * 100), "is not a distmc checkpoint"),
        (lambda path: path.write_text("\n"), "is not a distmc checkpoint"),
        (another_database, "is not a distmc checkpoint"),
        (edited("PRAGMA user_version = 3"), "format version 3, which is newer"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:8192]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:90]), "truncated"),
    ],
)
def test_a_file_that_is_not_a_sound_checkpoint_is_refused_and_left_alone(path, spoil, message):
    run(exponential, path)
    spoil(path)
    assert not refused(path, message).retryable
    with pytest.raises(CheckpointError, match=message):
        distmc.load(path)


def test_an_altered_value_is_noticed(path):
    run(exponential, path)
    edited("UPDATE pieces SET rows = zeroblob(length(rows)) WHERE start = 64")(path)
    refused(path, "damaged at sample 64")


def test_a_missing_folder_or_file_is_named(tmp_path):
    with pytest.raises(CheckpointError, match="cannot be opened: No such file"):
        run(exponential, tmp_path / "nowhere" / "run.sqlite")
    with pytest.raises(CheckpointError, match="is a folder"):
        run(exponential, tmp_path)
    with pytest.raises(CheckpointError, match="there is no checkpoint"):
        distmc.load(tmp_path / "run.sqlite")
    assert not list(tmp_path.iterdir())


def test_a_live_run_keeps_out_other_writers_but_not_readers(path):
    def slow(rng):
        time.sleep(0.001)
        return rng.random()

    live = distmc.submit(slow, max_samples=10**6, workers=0, checkpoint=path)
    try:
        with pytest.raises(CheckpointError, match="in use by another run") as caught:
            run(slow, path, seed=None)
        assert caught.value.retryable
        wait_until(lambda: live.snapshot().n_samples)
        wait_until(lambda: distmc.load(path).n_samples)
        assert distmc.load(path).status == "running"
    finally:
        live.cancel()
    assert live.result().n_samples == distmc.load(path).n_samples
    assert [file.name for file in path.parent.iterdir()] == [path.name]
    assert not [thread for thread in threading.enumerate() if thread.name == "distmc-run"]


def test_failures_of_a_dead_service_are_tried_again_however_often_the_run_is_resumed(
    path, tmp_path
):
    log, mended = tmp_path / "log", tmp_path / "mended"

    def simulator(rng):
        note(log, index := index_of(rng))
        own, down = index == 20, index >= 300 and not mended.exists()
        return math.nan if own or down else rng.random()

    keywords = {"abs_tol": 0, "on_failure": "skip"}
    for _ in range(2):
        with pytest.raises(SimulatorError, match="sample 300"):
            run(simulator, path, max_samples=2000, audit=True, **keywords)
    mended.touch()
    log.unlink()
    # The first of these ends before the failures do, and must not make the rest stand.
    for budget in (302, 1000):
        assert run(simulator, path, max_samples=budget, **keywords).n_failed == 1
    assert noted(log) == list(range(300, 1000))


@pytest.mark.parametrize("slow", [False, True], ids=["quick", "a piece for each sample"])
def test_many_outputs_take_little_more_room_than_their_values(path, slow, monkeypatch):
    if slow:
        monkeypatch.setattr(TaskSizer, "size", lambda *_: 1)
    keywords = {"abs_tol": 0, "max_samples": 300}
    first = run(curve, path, workers=2, **keywords)
    assert path.stat().st_size < 1.5 * 300 * 1000 * 8
    again = run(curve, path, **keywords)
    assert (bits(again), again.n_evaluated) == (bits(first), 0)


def curve(rng):
    return rng.random(1000)
