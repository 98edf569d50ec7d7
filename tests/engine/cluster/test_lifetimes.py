"""Samples that need longer than their workers live."""

import time

import pytest

import distmc
from distmc.engine.cluster import copies, lifetimes
from distmc.engine.cluster.copies import Stint
from distmc.engine.cluster.lifetimes import Lifetimes
from distmc.engine.messages import Job, Request
from distmc.engine.processes import handle
from support import wait_until
from support.cluster import in_process, retire, terminate
from support.runs import index_of, note, noted

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


def endless_at_3(folder):
    def simulator(rng):
        if index_of(rng) == 3:
            note(folder / "starts")
            time.sleep(600)
        return rng.random()

    return simulator


@pytest.mark.parametrize(("end", "on_failure"), [(retire, "raise"), (terminate, "skip")])
def test_a_sample_that_outlasts_every_worker_is_named_and_then_fails(
    end, on_failure, tmp_path, monkeypatch
):
    monkeypatch.setattr(handle, "_LONG_SECONDS", 0.1)
    monkeypatch.setattr(lifetimes, "_slack", lambda seconds: 600)  # However busy this machine is.
    keywords = {"max_samples": 10, "on_failure": on_failure, "retries": 2, "audit": False}
    with in_process() as (client, add):
        run = distmc.submit(endless_at_3(tmp_path), client=client, **keywords)

        def long_calls():
            return sum(
                message[1:] == ("long call", 3) for _, message in client.get_events("distmc")
            )

        for life in range(3):
            worker = add()
            wait_until(lambda: long_calls() > life)  # noqa: B023
            end(client, worker)
            wait_until(lambda: "sample 3 had run for" in "".join(run.snapshot().warnings))
        add()
        if on_failure == "skip":
            assert (run.result(60).n_failed, run.result().guaranteed) == (1, False)
        else:
            with pytest.raises(distmc.SimulatorError, match=r"sample 3 .* can never finish: 3 w"):
                run.result(60)
    # Dask may hand it to the fourth worker before the run hears that the third has ended.
    assert len(noted(tmp_path / "starts")) in (3, 4)


@pytest.mark.parametrize("seed", ["{seed}", ""], ids=["seeded", "unseeded"])
def test_a_long_run_that_is_cut_off_is_a_doubt_only_without_a_seed(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(handle, "_LONG_SECONDS", 0.1)
    script = f'mkdir "{tmp_path}/once" 2> /dev/null && exec sleep 600; echo 0.5'
    command = distmc.Command(["sh", "-c", script, "sh", seed])
    keywords = {"max_samples": 1, "method": distmc.Bounded(0, 1), "audit": False}
    with in_process() as (client, add):
        worker = add()
        run = distmc.submit(command, client=client, **keywords)
        wait_until(lambda: ("long call", 0) in [m[1:] for _, m in client.get_events("distmc")])
        retire(client, worker)
        add()
        assert bool(run.result(60).doubts) == (not seed)


@pytest.mark.slow
def test_a_lifetime_on_the_command_line_ends_such_a_run(cluster, tmp_path):
    cluster.add_worker("--nanny", "--lifetime", "6s", "--lifetime-restart")
    with pytest.raises(distmc.SimulatorError, match=r"can never finish.*--lifetime") as caught:
        distmc.estimate(endless_at_3(tmp_path), abs_tol=0.1, client=cluster.address)
    assert caught.value.index == caught.value.result.n_samples == 3


class History:
    """Sample 7's attempts on workers that come and go, by a clock that the test moves."""

    def __init__(self, monkeypatch):
        self.now, self.workers, self.lifetimes = 0.0, set(), Lifetimes()
        for module in copies, lifetimes:
            monkeypatch.setattr(module, "monotonic", lambda: self.now)

    def join(self, worker):
        self.workers.add(worker)
        self.lifetimes.see(self.workers)
        self.lifetimes.keep(self.workers, self.workers)

    def begin(self, worker, age=0, sample=7):
        self.join(worker)
        self.now += age
        return Stint(worker, self.now, sample)

    def cut(self, life, age=0, sample=7):
        stint = self.begin(str(self.now), age, sample)
        self.now += life - age
        warning = self.lifetimes.cut_off(0, stint)
        self.workers.remove(stint.worker)
        return warning

    @property
    def hopeless(self):
        return list(self.lifetimes.verdicts(Request(Job("job", 1), 0, 10, 1.0)))


@pytest.fixture
def history(monkeypatch):
    return History(monkeypatch)


def test_three_whole_lives_of_like_length_condemn_a_sample(history):
    assert "sample 7 had run for 3,590 s" in history.cut(3600, age=10)
    assert (history.cut(3500), history.hopeless) == (None, [])
    history.cut(3650)
    assert history.hopeless == [7]


def test_late_starts_and_chance_losses_do_not(history):
    assert history.cut(3600, age=3000) is None
    for _ in range(20):
        history.cut(3600, age=1800)
    for life in 100, 900, 300, 2000, 50, 700:
        history.cut(life)
    assert history.hopeless == []


def test_a_sample_that_always_starts_late_is_moved_to_a_new_worker(history):
    history.cut(3600, age=1800)
    history.cut(3600, age=1800)
    stint = history.begin("middle-aged", age=1800)
    history.join("new")
    assert history.lifetimes.better_homes(0, stint) == ["new"]
    assert history.lifetimes.better_homes(0, history.begin("new", age=5)) == []


def test_a_worker_that_lives_longer_takes_the_sample_and_prevents_the_verdict(history):
    history.join("permanent")
    for _ in range(4):
        history.cut(3600)
    stint = history.begin("another")
    assert (history.hopeless, history.lifetimes.better_homes(0, stint)) == ([], ["permanent"])
    history.now += 3000
    assert history.lifetimes.better_homes(0, stint) == []  # Too much would be thrown away.


def test_a_setup_that_outlasts_every_worker_ends_the_run(history):
    history.cut(600, sample=-1)
    history.cut(600, sample=-1)
    with pytest.raises(distmc.ClusterError, match="loading the simulator can never finish"):
        history.cut(600, sample=-1)
