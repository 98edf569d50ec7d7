"""Every slot gets work, and a sample is made twice only for a reason."""

import time

import numpy as np
import pytest
from distributed import Status

import distmc
from distmc.engine.cluster import stragglers
from support import alive, wait_until
from support.cluster import in_process, retire, terminate
from support.runs import bits, index_of, note, noted

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


@pytest.fixture
def local():
    with in_process() as client_and_add:
        yield client_and_add


@pytest.fixture
def impatient(monkeypatch):
    """Any task that has run for a moment is overdue."""
    monkeypatch.setattr(stragglers, "_LEAST_PATIENCE", 0.2)
    monkeypatch.setattr(stragglers, "_PATIENCE", 0)
    monkeypatch.setattr(stragglers, "_BACKOFF", 10**6)


def meeting(folder, n):
    """A simulator that finishes only once `n` processes have been in it."""

    def simulator(rng):
        note(folder / "pids")
        while len(set((folder / "pids").read_text().split())) < n:
            time.sleep(0.05)
        return rng.random()

    return simulator


def held_at(index, folder):
    """A simulator with one sample that lasts until the file `go` exists."""

    def simulator(rng):
        if index_of(rng) == index:
            note(folder / "pids")
            while not (folder / "go").exists():
                time.sleep(0.02)
        return rng.random()

    return simulator


def uniform_bits(n):
    result = distmc.estimate(
        lambda rng: rng.random(), max_samples=n, seed=1, workers=0, audit=False
    )
    return bits(result)


def test_every_gpu_is_used_though_its_worker_has_many_threads(local, tmp_path):
    client, add = local
    add(4)
    for threads, gpus in (32, 1), (32, 1), (4, 2):
        add(threads, resources={"GPU": gpus})
    run = distmc.submit(
        meeting(tmp_path, 5), max_samples=40, client=client, resources={"GPU": 1}, audit=False
    )
    wait_until(lambda: len(set(noted(tmp_path / "pids"))) == 4)
    add(32, resources={"GPU": 1})  # All the tasks are with the others by now.
    assert run.result(timeout=60).workers == len(set(noted(tmp_path / "pids"))) == 5


def test_a_few_tasks_do_not_all_wait_on_the_worker_that_has_the_simulator(local, tmp_path):
    client, add = local
    for _ in range(3):
        add()
    run = distmc.submit(meeting(tmp_path, 3), max_samples=3, client=client, audit=False)
    assert run.result(timeout=60).n_samples == len(noted(tmp_path / "pids")) == 3


def test_a_task_that_is_bound_to_a_worker_outlives_it(local, tmp_path):
    client, add = local
    first = add(2, resources={"GPU": 1})
    keywords = {"max_samples": 20, "seed": 1, "resources": {"GPU": 1}, "audit": False}
    run = distmc.submit(held_at(5, tmp_path), client=client, **keywords)
    wait_until(lambda: noted(tmp_path / "pids"))
    retire(client, first)
    (tmp_path / "go").touch()
    add(2)
    add(2, resources={"GPU": 1})
    assert bits(run.result(timeout=60)) == uniform_bits(20)


def test_a_paused_worker_is_no_slot_and_holds_up_nothing(local, tmp_path):
    client, add = local
    tired = add()
    run = distmc.submit(held_at(0, tmp_path), max_samples=20, seed=1, client=client, audit=False)
    wait_until(lambda: noted(tmp_path / "pids"))

    async def pause():
        tired.status = Status.paused

    client.sync(pause)
    wait_until(lambda: run.snapshot().workers == 0)
    add(2)
    (tmp_path / "go").touch()
    result = run.result(timeout=60)
    assert (result.workers, bits(result)) == (2, uniform_bits(20))


def test_a_slow_sample_runs_once_while_there_is_other_work(local, impatient, tmp_path):
    def simulator(rng):
        if index_of(rng) == 2:
            note(tmp_path / "slow", index_of(rng))
            time.sleep(600)
        note(tmp_path / "quick", index_of(rng))
        time.sleep(0.05)
        return rng.random()

    client, add = local
    for _ in range(3):
        add()
    run = distmc.submit(simulator, max_samples=10**6, client=client, audit=False)
    try:
        wait_until(lambda: noted(tmp_path / "slow"))
        before = len(noted(tmp_path / "quick"))
        wait_until(lambda: len(noted(tmp_path / "quick")) >= before + 40)
    finally:
        run.cancel()
    run.result()
    assert noted(tmp_path / "slow") == [2]


@pytest.mark.parametrize("lose", [retire, terminate])
def test_a_lost_copy_does_not_cancel_its_original(local, impatient, tmp_path, lose):
    client, add = local
    add()
    run = distmc.submit(held_at(1, tmp_path), max_samples=2, seed=1, client=client, audit=False)
    (original,) = wait_until(lambda: noted(tmp_path / "pids"))
    spare = add()
    _, copy = wait_until(lambda: noted(tmp_path / "pids")[1:] and noted(tmp_path / "pids"))
    lose(client, spare)
    wait_until(lambda: not alive(copy) and run.snapshot().workers == 1)
    (tmp_path / "go").touch()
    assert bits(run.result(timeout=60)) == uniform_bits(2)
    assert noted(tmp_path / "pids") == [original, copy]


def test_a_quick_copy_does_not_replace_a_slow_outcome_that_is_not_from_the_seed(
    local, impatient, tmp_path
):
    def simulator(rng):
        np.random.default_rng()
        if index_of(rng) == 1:
            note(tmp_path / "pids")
            if len(noted(tmp_path / "pids")) == 1:
                wait_until((tmp_path / "go").exists)
                return 1.0
        return 0.0

    client, add = local
    add()
    add()
    with pytest.warns(distmc.DistmcWarning) as said:  # noqa: PT031
        run = distmc.submit(simulator, max_samples=2, client=client, audit=False)
        wait_until(lambda: run.done() or any("must be waited" in str(w.message) for w in said))
        (tmp_path / "go").touch()
    assert (run.result(timeout=60).mean, len(noted(tmp_path / "pids"))) == (0.5, 2)


def test_a_copy_gives_its_slot_back_when_there_is_other_work(local, impatient, tmp_path):
    def simulator(rng):
        if index_of(rng) in (1, 2):
            note(tmp_path / str(index_of(rng)))
            time.sleep(600)
        return rng.random()

    client, add = local
    add()
    run = distmc.submit(simulator, max_samples=3, client=client, audit=False)
    try:
        (first,) = wait_until(lambda: noted(tmp_path / "1"))
        second = add()
        wait_until(lambda: noted(tmp_path / "2"))
        add()
        _, copy = wait_until(lambda: noted(tmp_path / "1")[1:] and noted(tmp_path / "1"))
        retire(client, second)
        wait_until(lambda: len(noted(tmp_path / "2")) == 2)
        assert (alive(first), alive(copy)) == (True, False)
    finally:
        run.cancel()
    run.result()


def test_a_report_that_arrives_after_its_run_does_not_upset_the_client(local):
    client, add = local
    add()
    for _ in range(2):
        distmc.estimate(lambda rng: rng.random(), max_samples=2, client=client, audit=False)
        assert client.sync(client._handle_event, "distmc", (0.0, ("key", "began", "x"))) is None
