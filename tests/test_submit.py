"""`submit` and `Run`: threads, asyncio, sharing a client, cancelling and signals."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

import distmc
from support import alive, hear_ctrl_c, wait_until
from support.runs import bits, index_of, note, noted, write


def uniform(rng):
    return rng.random()


def expected(seed):
    return bits(distmc.estimate(uniform, abs_tol=0.03, seed=seed, workers=0))


def test_runs_from_several_threads_share_a_client_and_leave_it_open(remote):
    def run(seed):
        return distmc.estimate(uniform, abs_tol=0.03, seed=seed, client=remote.client)

    with ThreadPoolExecutor(3) as threads:
        assert [bits(result) for result in threads.map(run, range(3))] == list(
            map(expected, range(3))
        )
    assert remote.client.submit(abs, -1).result() == 1


def test_embedded_clusters_can_run_side_by_side():
    runs = [distmc.submit(uniform, abs_tol=0.03, seed=seed, workers=1) for seed in range(2)]
    assert [bits(run.result()) for run in runs] == [expected(0), expected(1)]


def test_the_active_client_is_used_when_none_is_named(remote):
    def simulator(rng):
        return rng.random() + (os.environ.get("TMPDIR") == remote_scratch)

    remote_scratch = str(remote.scratch)
    with Client(remote.address):
        assert distmc.estimate(simulator, abs_tol=0.1, audit=False).mean > 1
        assert distmc.estimate(simulator, abs_tol=0.1, workers=1).mean < 1


def test_a_run_can_be_awaited_with_an_asynchronous_client(remote):
    async def main():
        async with Client(remote.address, asynchronous=True, set_as_default=False) as client:
            with pytest.raises(TypeError, match=r"await distmc\.submit"):
                distmc.estimate(uniform, abs_tol=0.03, client=client)
            runs = [
                distmc.submit(uniform, abs_tol=0.03, seed=seed, client=client) for seed in (0, 1)
            ]
            with pytest.raises(distmc.SimulatorError):
                await distmc.submit(lambda rng: None, abs_tol=1, client=client)
            return await asyncio.gather(*runs)

    assert [bits(result) for result in asyncio.run(main())] == [expected(0), expected(1)]


@pytest.mark.parametrize("embedded", [True, False])
def test_cancel_frees_the_workers_and_gives_the_interval_so_far(embedded, remote, tmp_path):
    def simulator(rng):
        if index_of(rng) >= 2000:
            note(tmp_path / "pids")
            time.sleep(600)
        time.sleep(0.001)  # So that no task reaches from the samples of a guarantee to the hang.
        return rng.random()

    where = {"workers": 2} if embedded else {"client": remote.client}
    run = distmc.submit(simulator, abs_tol=0.001, **where)
    try:
        wait_until(lambda: len(noted(tmp_path / "pids")) >= 2 and run.snapshot().guaranteed)
        with pytest.raises(TimeoutError):
            run.result(timeout=0.01)
        assert (run.done(), run.snapshot().status) == (False, "running")
    finally:
        run.cancel()
    result = run.result()
    assert (run.done(), result.status, result.guaranteed) == (True, "cancelled", True)
    assert run.snapshot() is result
    wait_until(lambda: not any(map(alive, noted(tmp_path / "pids"))), timeout=10)
    wait_until(lambda: not any(remote.client.processing().values()), timeout=10)


SIGNALLED = """
    import json, os, sys, time
    import distmc

    def simulator(rng):
        if rng.bit_generator.seed_seq.spawn_key[0] >= 2000:
            with open("pids", "a") as file:
                print(os.getpid(), file=file)
            time.sleep(600)
        return rng.random()

    try:
        distmc.estimate(simulator, abs_tol=0.001, workers=int(sys.argv[1]), checkpoint="run.sqlite")
    except distmc.Interrupted as error:
        print(json.dumps([error.signal, error.result.to_dict()]))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("workers", [0, 1])
def test_a_signal_stops_the_simulators_and_commits_the_checkpoint(number, workers, tmp_path):
    with subprocess.Popen(
        [sys.executable, write(tmp_path / "script.py", SIGNALLED), str(workers)],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=hear_ctrl_c,
    ) as process:
        try:
            wait_until(lambda: noted(tmp_path / "pids"))
            process.send_signal(number)
            received, result = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert (received, result["status"]) == (number, "cancelled")
    assert result["n_samples"] > 0
    assert distmc.load(tmp_path / "run.sqlite").to_dict() == result
    assert not any(map(alive, noted(tmp_path / "pids")))
