"""How many cores there are, how many a sample takes, and how many workers a run asks for."""

import math
import os
import time

import pytest

import distmc
from distmc.engine.backend import Notice
from distmc.engine.cluster import capacity, cores, demand
from support.runs import note, noted, write

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 cores, whose control groups are files in `tmp_path`."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "self")
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"self": "0::/\n", "cpu.max": "max 100000\n"}, 64),
        ({"self": "0::/\n", "cpu.max": "250000 100000\n"}, 3),
        ({"self": "0::/\n", "cpu.max": "10000 100000\n"}, 1),
        ({"self": "0::/a/b\n", "a/cpu.max": "400000 100000", "a/b/cpu.max": "max 100000"}, 4),
        ({"self": "3:cpu,cpuacct:/docker/1\n", "cpu/cpu.cfs_quota_us": "200000\n"}, 2),
        ({"self": "3:cpu,cpuacct:/\n", "cpu/cpu.cfs_quota_us": "-1\n"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(machine, tmp_path, files, expected):
    for name, text in (files | {"cpu/cpu.cfs_period_us": "100000\n"}).items():
        write(tmp_path / name, text)
    assert cores.usable_cores() == expected


def test_a_slurm_jobs_share_is_divided_among_samples(machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    result = distmc.estimate(
        lambda rng: int(os.environ["OMP_NUM_THREADS"]),
        max_samples=4,
        cores_per_sample=3,
        audit=False,
    )
    assert (result.workers, result.mean) == (2, 1)


def test_a_sample_reserves_its_cores_on_a_users_cluster(cluster, tmp_path):
    def simulator(rng):
        note(tmp_path / "log", 1)
        time.sleep(0.02)
        note(tmp_path / "log", -1)
        return rng.random()

    cluster.add_worker(threads=5)
    options = {"client": cluster.client, "audit": False}
    result = distmc.estimate(simulator, max_samples=60, cores_per_sample=2, **options)
    steps = noted(tmp_path / "log")
    assert max(sum(steps[:n]) for n in range(len(steps))) == result.workers == 2
    crowded = distmc.estimate(simulator, max_samples=2, cores_per_sample=8, **options)
    assert "needs 8 cores, but a worker has threads for only 5" in "".join(crowded.warnings)


class Clock:
    now = 100.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (demand, capacity):
        monkeypatch.setattr(module, "monotonic", clock)
    return clock


@pytest.mark.parametrize(
    ("samples", "seconds", "max_concurrent", "slots"),
    [(5000, 0.001, None, 1), (5000, 0.1, None, 50), (30, 3600, None, 30), (30, 3600, 8, 8)],
)
def test_a_run_asks_for_the_slots_that_its_work_can_fill(samples, seconds, max_concurrent, slots):
    wanted = demand.Demand(lambda: (samples, seconds), max_concurrent)
    wanted.update()
    assert wanted.slots == slots


def test_untimed_samples_are_soon_presumed_long_and_demand_falls_only_slowly(clock):
    left = [500, math.nan]
    wanted = demand.Demand(lambda: tuple(left), None)

    def after(seconds):
        clock.now += seconds
        wanted.update()
        return wanted.slots, wanted.recent_slots

    assert [after(1), after(4)] == [(1, 1), (500, 500)]
    left[1] = 0.1
    assert [after(1), after(31)] == [(5, 500), (5, 5)]


def test_a_long_wait_is_mentioned_again_less_and_less_often(clock):
    empty, said = capacity.Capacity(None), {}
    for second in range(7300):
        if notice := empty.update({}):
            said[second] = notice
        clock.now += 1
    assert list(said) == [3, 30, 60, 120, 240, 480, 960, 1920, 3720, 5520]
    assert said[240].startswith("still waiting for workers after 4 min: the cluster has none")
    assert all(isinstance(notice, Notice) for notice in said.values())
