"""A run that is stopped keeps the samples that its running tasks have finished, and no others."""

import contextlib
import os
import re
import signal
import sys
import time

import pytest

import distmc
from distmc.engine.cluster.dispatcher import Dispatcher
from distmc.engine.processes import child
from support import alive, wait_until
from support.runs import bits, index_of, note, noted, python, stored_indices, write

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")

KEYWORDS = {"abs_tol": 0.01, "seed": 7, "audit": False}


def undisturbed(simulator=lambda rng: rng.random()):
    return bits(distmc.estimate(simulator, **KEYWORDS, workers=0))


def hanging_from(first, folder, hang=lambda: time.sleep(600)):
    def simulator(rng):
        if index_of(rng) >= first and not (folder / "mended").exists():
            note(folder / "pids")
            hang()
        note(folder / "finished", index_of(rng))
        return rng.random()

    return simulator


def cancelled_once_hung(simulator, folder, slots, **where):
    run = distmc.submit(simulator, **KEYWORDS, checkpoint=folder / "run.sqlite", **where)
    try:
        wait_until(lambda: len(noted(folder / "pids")) >= slots)
    finally:
        run.cancel()
    result = run.result()
    assert result.status == "cancelled"
    wait_until(lambda: not any(map(alive, noted(folder / "pids"))))
    (folder / "mended").touch()
    return result


def resumed(simulator, folder):
    return bits(distmc.estimate(simulator, **KEYWORDS, checkpoint=folder / "run.sqlite", workers=0))


def test_every_finished_sample_is_kept(tmp_path, patient_stop):
    simulator = hanging_from(700, tmp_path)
    result = cancelled_once_hung(simulator, tmp_path, slots=2, workers=2)
    finished = noted(tmp_path / "finished")
    assert stored_indices(tmp_path / "run.sqlite") == set(finished)
    assert result.n_evaluated == len(finished)
    assert resumed(simulator, tmp_path) == undisturbed()


def test_every_finished_sample_is_kept_on_separate_workers(cluster, tmp_path, patient_stop):
    def be_patient():
        from distmc.engine.processes import handle

        handle._HAND_OVER_SECONDS = 60

    cluster.add_worker(threads=2)
    cluster.client.wait_for_workers(1)
    cluster.client.run(be_patient)
    simulator = hanging_from(700, tmp_path)
    cancelled_once_hung(simulator, tmp_path, slots=2, client=cluster.client)
    assert stored_indices(tmp_path / "run.sqlite") == set(noted(tmp_path / "finished"))
    assert resumed(simulator, tmp_path) == undisturbed()


def test_every_finished_cell_is_kept(tmp_path, patient_stop):
    one = hanging_from(50, tmp_path)
    simulator = distmc.vectorized(lambda rng, n: one(rng) + rng.random(n), batch=10)
    cancelled_once_hung(simulator, tmp_path, slots=1, workers=1)
    cells = noted(tmp_path / "finished")
    assert stored_indices(tmp_path / "run.sqlite") == {10 * k + i for k in cells for i in range(10)}


def test_a_simulator_that_catches_everything_cannot_return_from_a_stop(tmp_path, patient_stop):
    def sleep_whatever_happens():
        with contextlib.suppress(BaseException):
            time.sleep(600)

    simulator = hanging_from(700, tmp_path, sleep_whatever_happens)
    cancelled_once_hung(simulator, tmp_path, slots=1, workers=1)
    assert max(noted(tmp_path / "finished")) < 700


def test_a_simulator_that_cannot_answer_is_killed_all_the_same(tmp_path):
    def deaf():
        signal.pthread_sigmask(signal.SIG_BLOCK, [child.HAND_OVER])
        re.match(r"(a+)+$", "a" * 80 + "!")

    simulator = hanging_from(700, tmp_path, deaf)
    cancelled_once_hung(simulator, tmp_path, slots=1, workers=1)
    assert resumed(simulator, tmp_path) == undisturbed()


def test_the_signal_alone_does_nothing():
    def simulator(rng):
        os.kill(os.getpid(), signal.SIGURG)
        return rng.random()

    assert child.HAND_OVER == signal.SIGURG
    assert bits(distmc.estimate(simulator, **KEYWORDS, workers=1)) == undisturbed()


def test_a_simulator_that_takes_the_signal_itself_cannot_spoil_a_sample(tmp_path, patient_stop):
    def sleep_until_signalled():
        with contextlib.suppress(ZeroDivisionError):
            signal.signal(child.HAND_OVER, lambda *_: 1 / 0)
            note(tmp_path / "pids")
            time.sleep(600)

    def simulator(rng):
        if index_of(rng) == 700:
            sleep_until_signalled()
        return rng.random()

    cancelled_once_hung(simulator, tmp_path, slots=1, workers=1)
    assert 700 not in stored_indices(tmp_path / "run.sqlite")


def test_a_failure_that_comes_with_the_stop_is_not_blamed_on_its_sample(tmp_path, patient_stop):
    def simulator(rng):
        if index_of(rng) == 700:
            note(tmp_path / "pids")
            wait_until(lambda: (tmp_path / "stopping").exists())
            raise ConnectionError("the licence server has gone")
        return rng.random()

    def fail_then_wind_down(dispatcher):
        (tmp_path / "stopping").touch()
        wait_until(lambda: not dispatcher._inbox.empty())
        wind_down(dispatcher)

    wind_down = Dispatcher.wind_down
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "wind_down", fail_then_wind_down)
        result = cancelled_once_hung(simulator, tmp_path, slots=1, workers=1)
    assert (result.n_failed, result.doubts) == (0, ())
    assert 700 not in stored_indices(tmp_path / "run.sqlite")


def test_skipped_failures_do_not_cost_the_samples_around_them(tmp_path, patient_stop):
    one = hanging_from(700, tmp_path)

    def simulator(rng):
        time.sleep(0.5 * (index_of(rng) >= 700))  # Earlier tasks' replies come before the stop.
        value = one(rng)
        return None if index_of(rng) % 50 == 25 else value

    result = cancelled_once_hung(simulator, tmp_path, slots=1, workers=1, on_failure="skip")
    assert stored_indices(tmp_path / "run.sqlite") == set(noted(tmp_path / "finished"))
    assert result.n_failed == (result.n_samples + 24) // 50


def test_a_program_that_is_signalled_with_the_run_costs_no_other_sample(tmp_path, patient_stop):
    script = (
        f'cd "{tmp_path}"; [ $1 -lt 60 ] || {{ echo $$ >> pids; exec sleep 600; }}; '
        "echo $1 | tee -a finished"
    )
    command = distmc.Command(["sh", "-c", script, "sh", "{index}"])
    run = distmc.submit(command, **KEYWORDS, workers=1, checkpoint=tmp_path / "run.sqlite")
    try:
        (pid,) = wait_until(lambda: noted(tmp_path / "pids"))
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not alive(pid))
    finally:
        run.cancel()
    assert run.result().status == "cancelled"
    assert stored_indices(tmp_path / "run.sqlite") == set(noted(tmp_path / "finished"))


LEFT_RUNNING = """
    import asyncio, concurrent.futures, os, sys, threading, time
    from threading import Thread, main_thread
    import distmc

    def simulator(rng):
        time.sleep(0.002)
        open("begun", "w").close()
        return rng.random()

    def start(abs_tol, name="run", how=distmc.submit):
        return how(simulator, abs_tol=abs_tol, checkpoint=f"{name}.sqlite", workers=2)

    def begun():
        while not os.path.exists("begun"):
            time.sleep(0.02)

    def collect(*runs):
        for run in runs:
            run.result()

    async def wait(run):
        await run

    def monitor(run):
        while main_thread().is_alive() and not run.done():
            time.sleep(0.05)

    def in_turn():
        start(0.1, "first", distmc.estimate)
        start(0.1, "run", distmc.estimate)

    pool = concurrent.futures.ThreadPoolExecutor()
    exec(sys.argv[1])
"""


@pytest.mark.skipif(
    (3, 12) <= sys.version_info < (3, 12, 3),
    reason="this Python starts no thread once the main one has ended",
)
@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("pool.submit(start, 1e-4); begun()", "cancelled"),
        ("Thread(target=start(1e-4).result, daemon=True).start(); begun()", "cancelled"),
        ("Thread(target=monitor, args=[start(1e-4)]).start(); begun()", "cancelled"),
        ("Thread(target=asyncio.run, args=[wait(start(0.03))]).start()", "converged"),
        ("pool.submit(collect, start(0.1, 'first'), start(0.03))", "converged"),
        ("Thread(target=in_turn).start(); begun()", "converged"),
    ],
)
def test_the_main_threads_end_cancels_runs_unless_a_thread_waits_for_one(line, status, tmp_path):
    assert "Traceback" not in python(write(tmp_path / "script.py", LEFT_RUNNING), line).stderr
    assert distmc.load(tmp_path / "run.sqlite").status == status


@pytest.mark.parametrize("imported", ["distmc", "distmc.api"])
def test_a_run_that_begins_after_the_main_threads_end_is_told_so(imported, tmp_path):
    source = f"""
        import threading, {imported}

        def late():
            threading.main_thread().join()
            print(distmc.estimate(lambda rng: rng.random(), abs_tol=0.1, workers=0).status)
            distmc.estimate(lambda rng: rng.random(), abs_tol=0.1)

        threading.Thread(target=late).start()
    """
    done = python(write(tmp_path / "script.py", source))
    assert done.stdout == "converged\n"
    assert "join this thread from the main one" in done.stderr
