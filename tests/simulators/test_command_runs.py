"""`Command` under the engine: crashes, hangs, retries, replay and resume."""

import csv
import os
import re
import tempfile
from pathlib import Path

import pytest
from scipy import stats

import distmc
from distmc import Command
from support import alive, wait_until
from support.programs import script

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))


def failing_at_5(fault):
    script("solver", f'if [ "$1" = 5 ]; then echo $$ | tee -a "$PIDS"; {fault}; fi; echo "$2"')
    return Command(["./solver", "{index}", "{seed}"], env={"PIDS": Path("pids").absolute()})


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("echo boom >&2; kill -SEGV $$", "killed by SIGSEGV.*\n.*\n    boom"),
        ("kill -KILL $$", "killed by SIGKILL"),
        ("exec sleep 600", "timed out"),
        ('sleep 600 & echo $! >> "$PIDS"; wait', "timed out"),
    ],
    ids=["segfault", "sigkill", "hang", "hang in a grandchild"],
)
def test_a_crash_or_hang_names_its_sample_leaves_nothing_and_replays(remote, capfd, fault, message):
    command = failing_at_5(fault)
    timeout = 2 if message == "timed out" else None
    workers = remote.client.nthreads()
    with pytest.raises(distmc.SimulatorError, match=f"sample 5 .*{message}") as caught:
        distmc.estimate(
            command, max_samples=8, seed=7, client=remote.client, sample_timeout=timeout
        )
    error = caught.value
    assert (error.index, error.result.n_samples) == (5, 5)
    assert remote.client.nthreads() == workers

    with pytest.raises(distmc.SimulatorError, match=f"sample 5 .*{message}"):
        distmc.replay(command, seed=error.seed, index=error.index, sample_timeout=timeout)
    shown = capfd.readouterr().err
    assert f"./solver 5 {error.sample_seed}\n" in shown
    folder = Path(re.search("folder: (.*)", shown)[1])
    assert (folder / "distmc.stdout").read_text() in Path("pids").read_text()
    assert os.listdir("tmp") == [folder.name]

    wait_until(lambda: not any(alive(int(pid)) for pid in Path("pids").read_text().split()))
    wait_until(lambda: not list(remote.scratch.glob("distmc-*/*/solver")))


def test_a_missing_program_ends_the_run_at_once_even_when_failures_are_skipped(remote):
    with pytest.raises(distmc.ClusterError, match="'no-such-solver' is not on the PATH") as caught:
        distmc.estimate(
            Command(["no-such-solver", "{seed}"]),
            abs_tol=1,
            client=remote.client,
            on_failure="skip",
        )
    assert not caught.value.retryable


def test_a_retry_of_a_program_leaves_the_bits_unchanged():
    run = {"max_samples": 12, "seed": 7, "workers": 0}
    once = failing_at_5('[ "$(wc -l < "$PIDS")" -gt 1 ] || exit 1')
    retried = distmc.estimate(once, retries=1, **run)
    assert len(Path("pids").read_text().split()) == 2
    assert retried.mean == distmc.estimate(Command(["echo", "{seed}"]), **run).mean


def test_the_samples_file_has_the_seeds_and_parameters_that_the_program_got():
    command = Command(["echo", '{"s": {seed}, "y": {x}}'], parameters={"x": stats.norm()})
    distmc.estimate(command, max_samples=10, seed=7, workers=0, samples="runs.csv")
    with open("runs.csv", newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len({row["x"] for row in rows}) == 10
    for row in rows:
        assert (float(row["seed"]), row["x"]) == (float(row["s"]), row["y"])


def test_a_checkpoint_is_reused_until_the_program_changes():
    script("solver", 'echo "$1"')
    command = Command(["./solver", "{x}"], parameters={"x": stats.norm()})
    run = {"max_samples": 10, "workers": 0, "checkpoint": "run.sqlite"}
    distmc.estimate(command, **run)
    assert distmc.estimate(command, **run).n_evaluated == 0
    with pytest.raises(distmc.CheckpointError):
        distmc.estimate(Command(["./solver", "{x}"], parameters={"x": stats.norm(1)}), **run)
    script("solver", 'echo "$1" # rebuilt')
    with pytest.raises(distmc.CheckpointError):
        distmc.estimate(command, **run)


def test_a_simulator_process_imports_scipy_only_for_parameters():
    if not Path("/proc/self/maps").exists():
        pytest.skip("it needs /proc")
    command = Command(["sh", "-c", "grep -c /scipy/ /proc/$PPID/maps; true", "{seed}"])
    assert distmc.replay(command, seed=7, index=0) == 0


def test_retrying_a_command_that_has_no_seed_clears_the_guarantee():
    command = Command(["od", "-An", "-N1", "-tu1", "/dev/urandom"])
    keywords = {"method": distmc.Bounded(0, 255), "max_samples": 40, "workers": 0}
    with pytest.warns(distmc.DistmcWarning):
        plain, retried = (distmc.estimate(command, retries=n, **keywords) for n in (0, 1))
    assert (plain.guaranteed, retried.guaranteed) == (True, False)
    assert "a retry is a new sample" in retried.doubts[0]
