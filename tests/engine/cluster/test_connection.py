"""Reaching a scheduler by its address or its file."""

import json

import pytest

import distmc
from distmc import ClusterError
from distmc.engine.cluster import connection
from support import distmc_command
from support.runs import write


def uniform(rng):
    return rng.random()


def test_a_scheduler_file_leads_to_its_cluster(remote):
    result = distmc.estimate(
        uniform, abs_tol=0.1, client=remote.folder / "scheduler.json", audit=False
    )
    assert (result.guaranteed, result.workers) == (True, 2)


@pytest.mark.parametrize(
    ("text", "cause", "retryable"),
    [
        (None, "No such file", True),
        ("", "not what `dask scheduler --scheduler-file` writes", True),
        ("[1]", "not what `dask scheduler --scheduler-file` writes", False),
        (json.dumps({"address": "nonsense://127.0.0.1:1"}), "which .*info.json names", False),
    ],
)
def test_a_bad_scheduler_file_is_named(tmp_path, monkeypatch, text, cause, retryable):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.1)
    if text is not None:
        write(tmp_path / "info.json", text)
    with pytest.raises(ClusterError, match=cause) as caught:
        distmc.estimate(uniform, abs_tol=0.1, client=tmp_path / "info.json")
    assert caught.value.retryable == retryable


def test_an_address_with_no_port_gets_one_line_and_no_traceback(tmp_path):
    write(tmp_path / "model.py", "def f(rng): return 0")
    done = distmc_command("run", "model.py:f", "--abs-tol=1", "--scheduler=127.0.0.1", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.splitlines() == [
        "error: cannot reach the Dask scheduler at 127.0.0.1: the address needs a port, as in "
        "tcp://127.0.0.1:8786"
    ]


def test_a_scheduler_file_given_as_an_address_is_recognized(tmp_path):
    path = write(tmp_path / "dask.json", "{}")
    with pytest.raises(ClusterError, match="that is a file; give it as --scheduler-file"):
        distmc.estimate(uniform, abs_tol=0.1, client=str(path))
