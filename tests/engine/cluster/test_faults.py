"""Whatever dies, the result has the bits of an unbroken run."""

import json
import os
import random
import resource
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from distributed import WorkerPlugin

import distmc
from support import alive, wait_until
from support.cluster import Cluster
from support.runs import bits, index_of, note, noted, python, stored_indices, write

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")

KEYWORDS = {"abs_tol": 0.05, "seed": 7}


def undisturbed(**keywords):
    return distmc.estimate(lambda rng: rng.normal(), workers=0, **{**KEYWORDS, **keywords})


def worker_pid():
    """In a simulator's process: above it are its watchdog, the fork server and the worker."""
    return [*(parent.pid for parent in psutil.Process().parents()), 1, 1][2]


def test_workers_are_killed_again_and_again_and_the_bits_stay_the_same(cluster, tmp_path):
    pids, hurry = tmp_path / "pids", tmp_path / "hurry"

    def simulator(rng):
        if not hurry.exists():
            note(pids)
            note(pids, worker_pid())
            time.sleep(0.05)
        return rng.normal()

    choice = random.Random(1)
    workers = [cluster.add_worker() for _ in range(3)]
    run = distmc.submit(simulator, client=cluster.address, **KEYWORDS)
    try:
        for count in (1, 3, 2, 1):
            victims = choice.sample(workers, count)
            wait_until(lambda: {worker.pid for worker in victims} <= set(noted(pids)))  # noqa: B023
            time.sleep(choice.uniform(0, 0.5))
            for victim in victims:
                victim.send_signal(choice.choice([signal.SIGKILL, signal.SIGTERM]))
                workers[workers.index(victim)] = cluster.add_worker()
        assert not run.done()
    finally:
        hurry.touch()
    assert bits(run.result()) == bits(undisturbed())
    # A simulator whose worker has just been killed takes whoever adopted it for its worker.
    adopters = {1, *(parent.pid for parent in psutil.Process().parents())}
    wait_until(lambda: set(filter(alive, noted(pids))) <= adopters | {w.pid for w in workers})
    wait_until(lambda: not list(cluster.scratch.glob("distmc-*")))


def test_a_simulator_that_dies_in_its_workers_shutdown_has_not_failed(cluster, tmp_path):
    def simulator(rng):
        if index_of(rng) == 100 and not (tmp_path / "pid").exists():
            note(tmp_path / "pid")
            time.sleep(600)
        return rng.normal()

    worker = cluster.add_worker()
    run = distmc.submit(simulator, client=cluster.address, **KEYWORDS)
    (pid,) = wait_until(lambda: noted(tmp_path / "pid"))
    os.kill(pid, signal.SIGTERM)
    worker.terminate()
    cluster.add_worker()
    assert bits(run.result()) == bits(undisturbed())


def test_a_program_that_dies_in_its_workers_shutdown_has_not_failed(cluster, tmp_path):
    path = tmp_path / "pid"
    script = f'[ $1 != 5 -o -e "{path}" ] || {{ echo $$ > "{path}"; exec sleep 600; }}; echo $1'
    command = distmc.Command(["sh", "-c", script, "sh", "{index}"])
    worker = cluster.add_worker()
    run = distmc.submit(command, client=cluster.address, max_samples=10)
    (pid,) = wait_until(lambda: noted(path))
    os.kill(pid, signal.SIGTERM)
    wait_until(lambda: not alive(pid))
    worker.kill()
    cluster.add_worker()
    assert (run.result().n_samples, run.result().extremes.max) == (10, 9)


def test_a_sample_that_kills_its_worker_every_time_ends_the_run_with_its_index(cluster, tmp_path):
    def simulator(rng):
        if index_of(rng) == 21:
            note(tmp_path / "kills")
            os.kill(worker_pid(), signal.SIGKILL)
            time.sleep(600)
        time.sleep(0.01)
        return rng.normal()

    def keep_two_workers():
        workers = []
        while not run.done():
            workers = [worker for worker in workers if worker.poll() is None]
            workers += [cluster.add_worker(threads=2) for _ in range(2 - len(workers))]
            time.sleep(0.05)

    run = distmc.submit(simulator, client=cluster.address, max_samples=100)
    restarter = threading.Thread(target=keep_two_workers)
    restarter.start()
    try:
        with pytest.raises(distmc.SimulatorError, match=r"sample 21 .* running on 10 workers"):
            run.result()
    finally:
        run.cancel()
        restarter.join()
    wait_until(lambda: not any(map(alive, noted(tmp_path / "kills"))))


def test_a_simulator_too_large_for_any_worker_ends_the_run(tmp_path_factory, monkeypatch):
    class DiesOnReceipt(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if key.startswith("simulator-"):
                os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.client.register_plugin(DiesOnReceipt())
        run = distmc.submit(lambda rng: rng.normal(), client=cluster.address, **KEYWORDS)
        for _ in range(3):
            assert cluster.add_worker().wait(timeout=120) == -signal.SIGKILL
        with pytest.raises(distmc.ClusterError, match=r"dying as they receive .* 0\.0 MB"):
            run.result(timeout=60)


@pytest.mark.parametrize("trouble", ["hung", "slow"])
def test_a_hung_or_very_slow_worker_does_not_hold_up_the_run(cluster, tmp_path, trouble):
    def simulator(rng):
        if os.environ.get("SICK"):
            note(tmp_path / "sick")
            time.sleep(600)
        return rng.normal()

    sick = cluster.add_worker(env={"SICK": "1"})
    run = distmc.submit(simulator, client=cluster.address, abs_tol=0.2, seed=7, audit=False)
    wait_until(lambda: noted(tmp_path / "sick"))
    if trouble == "hung":
        sick.send_signal(signal.SIGSTOP)
    cluster.add_worker()
    assert bits(run.result(timeout=150)) == bits(undisturbed(abs_tol=0.2))


COORDINATOR = """
    import json, os, sys, time
    import distmc

    def simulator(rng):
        with open(os.path.join(folder, "calls"), "a") as file:
            print(rng.bit_generator.seed_seq.spawn_key[0], file=file)
        time.sleep(0 if os.path.exists(os.path.join(folder, "hurry")) else 0.02)
        return rng.normal()

    folder = os.getcwd()
    result = distmc.estimate(simulator, abs_tol=0.05, seed=7, workers=2, checkpoint="run.sqlite")
    print(json.dumps(result.to_dict()))
"""


def test_the_coordinator_is_killed_again_and_again_and_loses_only_work_in_flight(tmp_path):
    script, calls = write(tmp_path / "script.py", COORDINATOR), tmp_path / "calls"
    (tmp_path / "tmp").mkdir()
    environment = {**os.environ, "TMPDIR": str(tmp_path / "tmp")}
    choice, stored = random.Random(1), set()
    for _ in range(5):
        calls.unlink(missing_ok=True)
        with subprocess.Popen([sys.executable, script], cwd=tmp_path, env=environment) as process:
            try:
                if choice.random() < 0.8 or not stored:
                    wanted = choice.randint(1, 150)
                    wait_until(lambda: len(noted(calls)) >= wanted)  # noqa: B023
                time.sleep(choice.uniform(0, 0.5))
                children = psutil.Process(process.pid).children(recursive=True)
            finally:
                process.kill()
        wait_until(lambda: not any(alive(child.pid) for child in children))  # noqa: B023
        evaluated = set(noted(calls))
        assert len(evaluated & stored) <= 1  # The audit makes one stored sample again.
        stored = stored_indices(tmp_path / "run.sqlite")
        # On each of two slots, a task and one more second, at 50 samples a second.
        assert len(evaluated - stored) <= 2 * (1.2 + 1) * 50
    assert len(stored) > 20
    (tmp_path / "hurry").touch()
    assert bits(json.loads(python(script, env=environment).stdout)) == bits(undisturbed())


def test_a_full_disk_ends_the_run_with_the_partial_result_and_a_sound_checkpoint(tmp_path):
    script = """
        import sys
        import distmc

        try:
            distmc.estimate(lambda rng: rng.normal(), max_samples=int(sys.argv[1]), workers=0,
                            checkpoint="run.sqlite")
        except distmc.CheckpointError as error:
            print(error, error.result.status, error.result.guaranteed)
    """

    def small_disk():
        os.environ["PYTHONDONTWRITEBYTECODE"] = "1"  # Python would keep a truncated cache file.
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    script = write(tmp_path / "script.py", script)
    assert python(script, 500, preexec_fn=small_disk).stdout == ""
    message = python(script, 10**6, preexec_fn=small_disk).stdout
    assert "cannot be written" in message
    assert message.endswith("full?) failed True\n")
    assert stored_indices(tmp_path / "run.sqlite") >= set(range(500))
    assert python(script, 20_000).stdout == ""
