"""Crashes and hangs of the simulator's process, which the worker survives."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import distmc
from distmc import DistmcWarning, SimulatorError
from support import alive, wait_until
from support.runs import bits, index_of, note, noted, python, write


def hang_in_a_grandchild(pids):
    script = f"sleep 600 & echo $! >> {pids}; wait"
    subprocess.run(["sh", "-c", script], start_new_session=sys.platform == "linux", check=False)


def say_and_abort(pids):
    os.write(2, b"matrix is singular\n")
    os.abort()


FAULTS = {
    "segfault": (lambda pids: ctypes.string_at(0), r"(?s)killed by SIGSEGV.*in simulator"),
    "abort": (say_and_abort, r"(?s)killed by SIGABRT.*matrix is singular"),
    "os._exit": (lambda pids: os._exit(3), "ended its process with exit status 3"),
    "sys.exit": (lambda pids: sys.exit(0), "raised SystemExit"),
    "SIGKILL": (lambda pids: os.kill(os.getpid(), signal.SIGKILL), "killed by SIGKILL.*memory"),
    "hang": (lambda pids: time.sleep(600), "timed out"),
    "hang in a grandchild": (hang_in_a_grandchild, "timed out"),
    "holding the GIL": (lambda pids: re.match(r"(a+)+$", "a" * 80 + "!"), "timed out"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_names_its_sample_leaves_nothing_behind_and_replays(name, remote, tmp_path):
    fault, message = FAULTS[name]
    pids = tmp_path / "pids"
    timeout = 1.5 if "timed out" in message else None

    def simulator(rng):
        note(pids)
        if index_of(rng) == 37:
            fault(pids)
        return rng.random()

    workers = set(remote.client.nthreads())
    with pytest.raises(SimulatorError, match=message) as caught:
        distmc.estimate(simulator, abs_tol=0.1, client=remote.client, sample_timeout=timeout)
    error = caught.value
    assert error.index == error.result.n_samples == 37
    with pytest.raises(SimulatorError, match=message):
        distmc.replay(simulator, seed=error.seed, index=37, sample_timeout=timeout)
    assert set(remote.client.nthreads()) == workers
    wait_until(lambda: not any(map(alive, noted(pids))), timeout=15)
    wait_until(lambda: not list(remote.scratch.glob("distmc-*")), timeout=30)


@pytest.mark.parametrize(
    "fault", [lambda: os._exit(1), lambda: time.sleep(600)], ids=["exit", "hang"]
)
def test_a_fault_that_happens_once_leaves_the_bits_unchanged_with_retries(fault, tmp_path):
    def simulator(rng):
        if index_of(rng) == 200 and not (tmp_path / "struck").exists():
            (tmp_path / "struck").touch()
            fault()
        return rng.random()

    keywords = {"abs_tol": 0.1, "seed": 7}
    retried = distmc.estimate(simulator, **keywords, workers=2, retries=1, sample_timeout=1.5)
    assert bits(retried) == bits(distmc.estimate(simulator, **keywords, workers=0))


def test_a_skipped_crash_keeps_the_guarantee_and_a_skipped_timeout_clears_it(tmp_path):
    def faulty(fault):
        def simulator(rng):
            if index_of(rng) in (0, 300, 301):
                note(tmp_path / "faults", index_of(rng))
                fault()
            return rng.random()

        keywords = {"abs_tol": 0.1, "seed": 7, "workers": 2, "on_failure": "skip"}
        with pytest.warns(DistmcWarning):
            return distmc.estimate(simulator, sample_timeout=1, audit=False, **keywords)

    crashed, hung = faulty(lambda: os._exit(1)), faulty(lambda: time.sleep(600))
    assert (crashed.n_failed, crashed.guaranteed) == (3, True)
    assert (hung.n_failed, hung.guaranteed, hung.mean) == (3, False, crashed.mean)
    assert "may depend on the machine" in hung.doubts[0]
    assert sorted(noted(tmp_path / "faults")) == [0, 0, 300, 300, 301, 301]


def test_a_vectorized_call_that_hangs_is_blamed_on_its_cell():
    @distmc.vectorized
    def simulator(rng, n):
        time.sleep(600 * (index_of(rng) == 3))
        return rng.random(n)

    with pytest.raises(SimulatorError, match=r"sample 24 .* timed out"):
        distmc.estimate(simulator, abs_tol=0.1, workers=1, sample_timeout=1, on_failure="skip")


def test_a_simulators_process_has_its_threads_a_fixed_hash_seed_and_no_dask():
    def probe(rng):
        heavy = {"dask", "distributed", "scipy", "bokeh"} & set(sys.modules)
        return [
            int(os.environ["OMP_NUM_THREADS"]),
            hash("x") % 2**40,
            len(heavy),
            len(sys.stdin.read()),
        ]

    first, second = (distmc.replay(probe, seed=1, index=0, threads_per_sample=3) for _ in range(2))
    assert first.tolist() == second.tolist() == [3, first[1], 0, 0]


def test_what_a_simulator_prints_goes_to_standard_error(capsys):
    def chatty(rng):
        print("é" * 100_000)
        return np.float32(1)

    assert distmc.replay(chatty, seed=1, index=0) == 1
    assert capsys.readouterr() == ("", "é" * 100_000 + "\n")


def test_a_simulator_that_cannot_be_loaded_says_why():
    class Crashes:
        def __call__(self, rng):
            return 1

        def __reduce__(self):
            return os._exit, (9,)

    with pytest.raises(distmc.ClusterError, match=r"loading it ended .* exit status 9"):
        distmc.estimate(Crashes(), abs_tol=1, workers=1)


def test_max_time_ends_a_long_sample_and_gives_a_guaranteed_interval(tmp_path, patient_stop):
    def simulator(rng):
        if index_of(rng) >= 1000:
            note(tmp_path / "pids")
            time.sleep(600)
        return rng.normal()

    with pytest.warns(DistmcWarning):
        result = distmc.estimate(simulator, abs_tol=1e-3, max_time=10, seed=7, workers=2)
    assert (result.status, result.guaranteed) == ("max_time", True)
    assert result.interval[0] < 0 < result.interval[1]
    assert "max_time=10 s" in result.warnings[-1]
    assert not any(map(alive, noted(tmp_path / "pids")))


TIDY = """
    import contextlib, json, os, sys, threading
    import psutil
    import distmc

    assert not {"numpy", "dask", "distributed", "scipy", "bokeh"} & set(sys.modules)
    addresses = []
    sys.addaudithook(lambda event, args: event == "socket.connect" and addresses.append(args[1]))

    run = distmc.submit(lambda rng: rng.random(), max_samples=10**9)
    while run.snapshot().n_samples < 500:
        threading.Event().wait(0.05)
    me = psutil.Process()
    for process in (me, *me.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):  # The audit's processes are short-lived.
            addresses += [c.laddr for c in process.net_connections() if c.status == "LISTEN"]
    assert me.children() and {address[0] for address in addresses} == {"127.0.0.1"}, addresses
    run.cancel()
    run.result()
    distmc.estimate(lambda rng: rng.random(), abs_tol=0.1)

    # Dask keeps one idle thread for all the schedulers of a process.
    threads = [t for t in threading.enumerate() if not t.name.startswith("Dask-Offload")]
    assert threads == [threading.main_thread()], threads
    assert not me.children() and not me.net_connections()
    assert not os.listdir(os.environ["TMPDIR"]), os.listdir(os.environ["TMPDIR"])
    assert not {"distmc.display.page.report", "distmc.display.page.dashboard"} & set(sys.modules)
"""


def test_a_default_run_stays_on_loopback_and_leaves_no_process_thread_file_or_noise(tmp_path):
    (tmp_path / "tmp").mkdir()
    environment = {**os.environ, "TMPDIR": str(tmp_path / "tmp")}
    done = python(write(tmp_path / "script.py", TIDY), env=environment)
    assert (done.stdout, done.stderr) == ("", "")


def test_the_simulator_has_the_callers_surroundings_as_they_were_at_the_call(tmp_path, monkeypatch):
    def simulator(rng):
        assert (os.getcwd(), os.environ["LEVEL"], np.geterr()["over"]) == (folder, "1", "raise")
        return rng.random()

    folder = str(tmp_path.resolve())
    monkeypatch.chdir(folder)
    monkeypatch.setenv("LEVEL", "1")
    with np.errstate(over="raise"):
        run = distmc.submit(simulator, abs_tol=0.1, workers=1)
    monkeypatch.undo()
    assert run.result().guaranteed


FORKING = """
    import os, signal, time
    import distmc

    def simulator(rng):
        with open("pids", "a") as file:
            print(os.getpid(), file=file)
        time.sleep(600)

    run = distmc.submit(simulator, abs_tol=0.1, workers=1, checkpoint="run.sqlite")
    while not os.path.exists("pids") or not os.path.getsize("pids"):
        time.sleep(0.05)
    if fork := os.fork():
        with open("fork", "w") as file:
            print(fork, file=file)
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(600)
"""


def test_a_fork_of_a_killed_caller_keeps_neither_its_simulators_nor_its_lock(tmp_path):
    command = [sys.executable, write(tmp_path / "script.py", FORKING)]
    subprocess.run(command, cwd=tmp_path, check=False)
    (fork,) = noted(tmp_path / "fork")
    try:
        wait_until(lambda: not any(map(alive, noted(tmp_path / "pids"))))
        with pytest.raises(distmc.CheckpointError, match="another simulator"):
            distmc.estimate(lambda rng: 1, abs_tol=1, checkpoint=tmp_path / "run.sqlite")
    finally:
        os.kill(fork, signal.SIGKILL)
