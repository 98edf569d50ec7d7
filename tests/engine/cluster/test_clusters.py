"""Clusters that are missing, unsuitable, empty, capped or elastic."""

import asyncio
import importlib
import os
import queue
import socket
import sys
import tempfile
import time
import uuid
import warnings

import pytest
from distributed import Client, Future, LocalCluster

import distmc
from distmc import ClusterError
from distmc.engine.cluster import task
from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.dispatcher import Dispatcher
from distmc.engine.messages import Job, Request
from support import wait_until
from support.runs import bits, note, noted, write

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


def uniform(rng):
    return rng.random()


def test_an_unreachable_scheduler_is_an_error_worth_retrying():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"cannot reach .* at {address}: [^<]+$") as caught:
            distmc.estimate(uniform, abs_tol=0.1, client=address)
    assert caught.value.retryable
    assert (caught.value.result.status, caught.value.result.n_samples) == ("failed", 0)


def test_a_malformed_address_is_not_worth_retrying():
    with pytest.raises(ClusterError, match="nonsense") as caught:
        distmc.estimate(uniform, abs_tol=0.1, client="nonsense://127.0.0.1:1")
    assert not caught.value.retryable


def test_workers_that_lack_distmc_are_named(cluster, tmp_path):
    write(tmp_path / "sitecustomize.py", "import sys\nsys.modules['distmc'] = None")
    cluster.add_worker(env={"PYTHONPATH": str(tmp_path)})
    with pytest.raises(ClusterError, match=r"a worker lacks the module .distmc") as caught:
        distmc.estimate(uniform, abs_tol=0.1, client=cluster.client)
    assert not caught.value.retryable


def test_workers_that_lack_a_package_of_the_simulators_are_named(remote, tmp_path, monkeypatch):
    write(tmp_path / "site-packages" / "rare_solver.py", "def solve(x):\n    return x")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    solver = importlib.import_module("rare_solver")
    monkeypatch.setitem(sys.modules, "rare_solver", solver)
    with pytest.raises(ClusterError, match="lacks the module 'rare_solver'; install it"):
        distmc.estimate(lambda rng: solver.solve(rng.random()), abs_tol=0.1, client=remote.client)


def test_a_version_mismatch_names_both_versions(remote, monkeypatch):
    theirs = task.SOFTWARE
    monkeypatch.setattr(task, "SOFTWARE", "distmc 9.9 on Python 3.99")
    with pytest.raises(ClusterError, match=f"has {theirs}, but .* distmc 9.9 on Python 3.99"):
        distmc.estimate(uniform, abs_tol=0.1, client=remote.client)


def test_waiting_for_workers_is_visible_and_ends_when_one_joins(cluster):
    with warnings.catch_warnings(record=True, action="always") as said:
        run = distmc.submit(uniform, abs_tol=0.1, seed=7, client=cluster.address)
        wait_until(lambda: any("waiting for workers" in str(each.message) for each in said))
    cluster.add_worker()
    assert not run.result().warnings
    assert bits(run.result()) == bits(distmc.estimate(uniform, abs_tol=0.1, seed=7, workers=0))


def test_a_lost_scheduler_is_an_error_with_the_partial_result(cluster, tmp_path):
    cluster.add_worker()
    path = tmp_path / "run.sqlite"
    run = distmc.submit(uniform, max_samples=10**9, client=cluster.address, checkpoint=path)
    wait_until(lambda: run.snapshot().guaranteed)
    cluster.client.close()
    cluster.scheduler.kill()
    with pytest.raises(ClusterError, match="scheduler") as caught:
        run.result()
    assert caught.value.retryable
    assert (caught.value.result.status, caught.value.result.guaranteed) == ("failed", True)
    assert distmc.load(path).n_samples == caught.value.result.n_samples


def test_a_worker_that_cannot_start_processes_ends_the_run_only_if_it_is_the_last(cluster):
    def break_temporary_folder():
        tempfile.tempdir = "/no/such/folder"

    cluster.add_worker()
    cluster.client.wait_for_workers(1)
    cluster.client.run(break_temporary_folder)
    with pytest.raises(ClusterError, match="no worker can start the simulator's") as caught:
        distmc.estimate(uniform, abs_tol=0.1, client=cluster.client)
    assert caught.value.retryable
    cluster.add_worker()
    cluster.client.wait_for_workers(2)
    assert distmc.estimate(uniform, abs_tol=0.1, client=cluster.client).guaranteed


def most_at_once(path):
    running = peak = 0
    for step in noted(path):
        running += step
        peak = max(peak, running)
    return peak


def counted(path):
    def simulator(rng):
        note(path, 1)
        time.sleep(0.01)
        note(path, -1)
        return rng.random() + int(os.environ.get("HAS_GPU", 0))

    return simulator


def test_max_concurrent_caps_the_runs_across_the_cluster(tmp_path):
    result = distmc.estimate(
        counted(tmp_path / "log"), max_samples=300, workers=6, max_concurrent=2
    )
    assert most_at_once(tmp_path / "log") == result.workers == 2


def test_resources_choose_the_workers_and_limit_their_slots(cluster, tmp_path):
    cluster.add_worker()
    cluster.add_worker("--resources", "GPU=1", threads=3, env={"HAS_GPU": "1"})
    cluster.client.wait_for_workers(2)
    simulator = counted(tmp_path / "log")
    lacking = distmc.submit(simulator, abs_tol=1, client=cluster.client, resources={"TPU": 1})
    result = distmc.estimate(
        simulator, max_samples=100, client=cluster.client, resources={"GPU": 1}
    )
    assert result.extremes.min >= 1
    assert most_at_once(tmp_path / "log") == result.workers == 1
    with pytest.raises(ClusterError, match=r"no worker offers the resources \{'TPU': 1"):
        lacking.result()


def test_an_adaptive_cluster_scales_up_from_zero_and_back():
    def simulator(rng):
        time.sleep(0.02)
        return rng.random()

    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False},
        **loopback,
    ) as cluster:
        cluster.adapt(minimum=0, maximum=4, interval="200ms")
        run = distmc.submit(simulator, max_samples=10**6, client=cluster)
        try:
            wait_until(lambda: run.snapshot().workers == 4)
        finally:
            run.cancel()
        assert run.result().n_evaluated > 0
        wait_until(lambda: not cluster.scheduler.workers)


def test_a_run_that_ends_while_results_are_arriving_leaves_its_client_able_to_fetch(remote):
    async def end_a_run_after(turns, client):
        job, inbox = Job(uuid.uuid4().hex, 7), queue.SimpleQueue()
        options = {"resources": None, "max_concurrent": None, "embedded": False, "may_adapt": bool}
        dispatcher = Dispatcher(
            client, job, b"not a simulator", inbox, capacity=Capacity(None), **options
        )
        dispatcher.submit(Request(job, 0, 0, 1.0), False)  # It has no samples, so it is quick.
        while not any(
            key.startswith("distmc-") and state.done() for key, state in client.futures.items()
        ):
            await asyncio.sleep(0)
        mine = asyncio.ensure_future(client.gather(kept))
        for _ in range(turns):
            await asyncio.sleep(0)
        await dispatcher._close()
        assert await mine == await client.gather(kept) == 5

    # The harm was done in one turn of the event loop, so every turn is tried.
    with Client(remote.address, set_as_default=False) as client:
        kept = client.submit(abs, -5)
        assert kept.result() == 5
        for turns in range(20):
            client.sync(end_a_run_after, turns, client, callback_timeout=60)


def test_a_run_works_on_a_client_whose_own_fetch_was_cancelled(remote):
    async def cancel_a_fetch(future):
        fetching = asyncio.ensure_future(future.result())
        while not (fetching.done() or client._gather_future):
            await asyncio.sleep(0)
        fetching.cancel()

    with Client(remote.address, set_as_default=False) as client:
        client.sync(cancel_a_fetch, client.submit(abs, -5))
        result = distmc.estimate(uniform, abs_tol=0.1, seed=7, client=client)
    assert bits(result) == bits(distmc.estimate(uniform, abs_tol=0.1, seed=7, workers=0))


def test_results_that_never_arrive_end_the_run_instead_of_being_made_for_ever(cluster):
    def withhold_results(dask_worker):
        def nothing(comm, keys, **_):
            return {"status": "OK", "data": {}}

        dask_worker.handlers["get_data"] = nothing

    cluster.add_worker()
    cluster.client.wait_for_workers(1)
    cluster.client.run(withhold_results)
    with pytest.raises(ClusterError, match=r"lost its result 5 times.*from its worker") as caught:
        distmc.estimate(uniform, abs_tol=0.1, client=cluster.client)
    assert caught.value.retryable


def test_tasks_that_dask_cancels_are_run_again(remote):
    def simulator(rng):
        time.sleep(0.002)
        return rng.random()

    with Client(remote.address, set_as_default=False) as client:
        run = distmc.submit(simulator, abs_tol=0.03, seed=7, client=client)
        wait_until(lambda: run.snapshot().n_samples)
        client.cancel([Future(key, client) for key in list(client.futures)])
        assert bits(run.result()) == bits(distmc.estimate(uniform, abs_tol=0.03, seed=7, workers=0))


def test_a_worker_that_cannot_start_processes_is_named_while_the_others_are_busy(cluster):
    def break_temporary_folder():
        tempfile.tempdir = "/no/such/folder"

    cluster.add_worker()
    cluster.client.wait_for_workers(1)
    (broken,) = cluster.client.run(break_temporary_folder)
    cluster.add_worker()
    cluster.client.wait_for_workers(2)
    run = distmc.submit(lambda rng: time.sleep(600), abs_tol=0.1, client=cluster.client)
    try:
        wait_until(lambda: f"{broken} cannot start" in "".join(run.snapshot().warnings))
    finally:
        run.cancel()
    assert run.result().status == "cancelled"
