"""Other programs may read a checkpoint while its run goes on."""

import contextlib
import sqlite3
import subprocess
import sys
import time

import pytest

import distmc
from distmc.engine.storage import database, run_files
from support import wait_until
from support.runs import stored_indices

READER = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], timeout=60)
query = database.execute("SELECT start FROM pieces")
print(query.fetchone(), flush=True)
sys.stdin.read()
"""

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


@contextlib.contextmanager
def open_query(path):
    command = [sys.executable, "-c", READER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        assert reader.stdout.readline()
        yield


def slow(rng):
    time.sleep(0.002)
    return rng.random()


def submit(path):
    return distmc.submit(slow, max_samples=10**6, seed=1, workers=0, audit=False, checkpoint=path)


def test_a_run_goes_on_beside_an_open_query_and_commits_after_it(tmp_path, monkeypatch):
    monkeypatch.setattr(run_files, "_HELD_SECONDS", 0.1)
    live = submit(path := tmp_path / "run.sqlite")
    try:
        wait_until(lambda: live.snapshot().n_samples > 50 and len(stored_indices(path)) > 50)
        with open_query(path):
            held = len(stored_indices(path))
            wait_until(lambda: any("query open" in each for each in live.snapshot().warnings))
            wait_until(lambda: live.snapshot().n_samples > held + 200)
            assert len(stored_indices(path)) == held
            assert distmc.load(path).status == "running"
        wait_until(lambda: stored_indices(path) >= set(range(held + 200)))
    finally:
        live.cancel()
    assert live.result().status == "cancelled"


def test_a_query_that_outlasts_the_run_loses_nothing(tmp_path):
    options = {"seed": 1, "workers": 0, "audit": False, "checkpoint": tmp_path / "run.sqlite"}
    distmc.estimate(slow, max_samples=50, **options)
    with open_query(options["checkpoint"]):
        result = distmc.estimate(slow, max_samples=100, **options)
        assert distmc.load(options["checkpoint"]).mean == result.mean
    assert distmc.estimate(slow, max_samples=100, **options).n_evaluated == 0
    assert [file.name for file in tmp_path.iterdir()] == ["run.sqlite"]


def test_load_reads_no_piece(tmp_path, monkeypatch):
    path = tmp_path / "run.sqlite"
    result = distmc.estimate(slow, max_samples=50, workers=0, audit=False, checkpoint=path)
    connect, seen = database.connect, set()

    def watched(*arguments):
        connection = connect(*arguments)
        connection.set_authorizer(lambda action, name, *_: seen.add(name) or sqlite3.SQLITE_OK)
        return connection

    monkeypatch.setattr(database, "connect", watched)
    assert distmc.load(path).mean == result.mean
    assert "facts" in seen
    assert not seen & {"pieces", "quick_check", "integrity_check"}
