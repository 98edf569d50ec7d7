"""Job files on a real Slurm."""

import json
import os
import signal
import sys
import time

import pytest

from support import distmc_command, require_program, wait_until
from support.login_node import ADDRESS, LoginNode
from support.runs import bits, write

pytestmark = pytest.mark.slow

MODEL = """
    import os, pathlib, time

    HERE = pathlib.Path({folder!r})

    def simulate(rng):
        (HERE / "ran" / os.environ.get("SLURM_JOB_ID", "outside")).touch()
        if rng.bit_generator.seed_seq.spawn_key[0] >= 20:
            while (HERE / "hold").exists():
                time.sleep(0.1)
        return rng.exponential()
"""


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with LoginNode(tmp_path_factory.mktemp("slurm")) as node:
        node.start_slurm()
        yield node


@pytest.fixture
def slurm(node):
    yield node
    node.output("scancel", "--user=root")
    node.hold_queue(False)
    wait_until(lambda: not node.jobs())


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "Bob's study 100%"
    write(folder / "model.py", MODEL.format(folder=str(folder)))
    (folder / "ran").mkdir()
    return folder


def job_file(folder, goal="abs_tol = 0.2", source='simulator = "model.py:simulate"', **cluster):
    table = {"kind": "slurm", "cores": 2, "memory": "2GB", "walltime": "00:10:00"} | cluster
    lines = [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    write(folder / "job.toml", "\n".join([source, goal, "seed = 7", "[cluster]", *lines]))


def ran_in(folder):
    return {path.name for path in (folder / "ran").iterdir()}


def said(folder):
    return (folder / "err").read_text()


def left_behind(folder):
    return [path.name for pattern in (".distmc*", "slurm*") for path in folder.glob(pattern)]


def test_a_job_file_gives_the_laptops_bits_through_a_scancel_and_a_walltime(slurm, folder):
    job_file(folder, walltime="00:01:00")
    (folder / "hold").touch()
    with slurm.distmc("run", "job.toml", "--json", cwd=folder) as run:
        (first,) = wait_until(lambda: ran_in(folder))
        slurm.output("scancel", first)
        (second,) = wait_until(lambda: ran_in(folder) - {first})
        slurm.output("scontrol", "update", f"job={second}", "EndTime=now+1")
        wait_until(lambda: second in slurm.jobs("TIMEOUT"), timeout=120)
        (folder / "hold").unlink()
        assert run.wait(120) == 0, said(folder)
    assert slurm.jobs() == left_behind(folder) == []
    assert len(ran_in(folder)) == 3
    assert "outside" not in ran_in(folder)
    result = json.loads((folder / "out").read_text())
    assert (result["guaranteed"], result["audited"]) == (True, True)
    assert all("must start again" in warning for warning in result["warnings"])
    laptop = distmc_command("run", "job.toml", "--json", "--workers", 0, "--no-audit", cwd=folder)
    assert bits(result) == bits(json.loads(laptop.stdout))


def test_ctrl_c_ends_running_and_queued_jobs_which_listened_only_with_tls(slurm, folder):
    job_file(folder, cores=8, max_jobs=3, goal="max_samples = 1000")
    (folder / "model.py").write_text((folder / "model.py").read_text().replace(">= 20", ">= 0"))
    (folder / "hold").touch()
    with slurm.distmc("run", "job.toml", cwd=folder) as run:
        wait_until(lambda: ran_in(folder) and len(slurm.jobs("PENDING")) == 2)
        assert any(address.startswith(ADDRESS) for address in slurm.listeners())
        assert slurm.unprotected() == []
        (keys,) = folder.glob(".distmc-*")
        assert keys.stat().st_mode & 0o077 == 0
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(60) == 130, said(folder)
    assert slurm.jobs() == left_behind(folder) == []


def test_with_the_queue_held_a_long_run_asks_for_all_its_jobs_and_a_kill_ends_them(slurm, folder):
    job_file(folder, max_jobs=20, walltime="1.5h", goal="max_samples = 100000")
    slurm.hold_queue()
    with slurm.distmc("run", "job.toml", cwd=folder) as run:
        wait_until(slurm.jobs)
        wait_until(lambda: len(slurm.jobs()) == 20, timeout=10)
        assert "waiting for workers: 1 job is queued (PartitionDown)" in said(folder)
        assert set(slurm.output("squeue", "-h", "-o", "%l").split()) == {"1:30:00"}
        deleted = slurm.jobs()[0]
        slurm.output("scancel", deleted)
        wait_until(lambda: len(set(slurm.jobs()) - {deleted}) == 20)
        os.killpg(run.pid, signal.SIGKILL)
        wait_until(lambda: not slurm.jobs() and not left_behind(folder))
    assert not ran_in(folder)


def test_a_program_that_slurm_kills_has_not_failed(slurm, folder):
    solver = (
        f'cd "{folder}"; touch ran/$SLURM_JOB_ID; while [ -e hold ]; do sleep 0.1; done; echo $0'
    )
    source = f"command = {json.dumps(['sh', '-c', solver, '{seed}'])}"
    job_file(folder, 'max_samples = 6\naudit = false\non_failure = "skip"', source, nanny=False)
    (folder / "hold").touch()
    with slurm.distmc("run", "job.toml", "--json", cwd=folder) as run:
        (first,) = wait_until(lambda: ran_in(folder))
        slurm.output("scancel", first)
        wait_until(lambda: ran_in(folder) - {first})
        (folder / "hold").unlink()
        run.wait(120)
    result = json.loads((folder / "out").read_text())
    assert (result["n_samples"], result["n_failed"]) == (6, 0), said(folder)


def test_a_job_that_dies_at_its_start_shows_its_log_and_ends_the_run(slurm, folder):
    job_file(folder, max_jobs=5, job_script_prologue="modul load python || exit")
    with slurm.distmc("run", "job.toml", cwd=folder) as run:
        assert run.wait(60) == 2
    assert "ended before it could start work (FAILED)" in said(folder)
    assert "modul: command not found" in said(folder)
    assert slurm.jobs() == left_behind(folder) == []


def test_a_job_that_slurm_refuses_gives_slurms_reason(slurm, folder):
    job_file(folder, queue="gpu")
    with slurm.distmc("run", "job.toml", cwd=folder) as run:
        assert run.wait(60) == 2
    assert "sbatch refused a job: sbatch: error: invalid partition" in said(folder)
    assert "Traceback" not in said(folder)


SHRINKING = """
    import distmc, model
    from distmc.engine.cluster import demand, stragglers

    demand._HOLD_SECONDS = 1
    stragglers._LEAST_PATIENCE = 600  # A copy of the waiting sample would keep a second job busy.

    def simulate(rng):
        (index,) = rng.bit_generator.seed_seq.spawn_key
        while not (model.HERE / f"go{min(index, 1)}").exists():
            model.time.sleep(0.1)
        return rng.random()

    table = {"kind": "slurm", "max_jobs": 9, "cores": 4, "memory": "2GB", "nanny": False}
    result = distmc.estimate(simulate, max_samples=4, cores_per_sample=4, client=table, audit=False)
    print(result.n_samples)
"""


def test_a_run_asks_for_no_more_jobs_than_samples_and_gives_up_those_that_it_is_done_with(
    slurm, folder
):
    with slurm.running(sys.executable, write(folder / "x.py", SHRINKING), cwd=folder) as run:
        wait_until(lambda: (len(slurm.jobs("RUNNING")), len(slurm.jobs())) == (2, 4))
        (folder / "go1").touch()
        wait_until(lambda: len(slurm.jobs()) == 1)
        (folder / "go0").touch()
        assert run.wait(60) == 0, said(folder)
    assert (folder / "out").read_text() == "4\n"


OWN_CLUSTER = """
    import sys, distmc
    from dask_jobqueue import SLURMCluster

    private = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with SLURMCluster(
        cores=2, processes=1, memory="2GB", scheduler_options=private, python=sys.argv[1]
    ) as cluster:
        cluster.adapt(maximum_jobs=20)
        distmc.estimate(lambda rng: rng.random(), max_samples=100_000, client=cluster)
"""


def test_a_users_own_adaptive_cluster_asks_for_all_its_jobs_and_keeps_them(slurm, tmp_path):
    slurm.hold_queue()
    script = write(tmp_path / "own.py", OWN_CLUSTER)
    with slurm.running(sys.executable, script, sys.executable, cwd=tmp_path) as run:
        wait_until(slurm.jobs)
        wait_until(lambda: len(slurm.jobs()) == 20, timeout=10)
        queued = slurm.jobs()
        time.sleep(4)  # Dask cancels a job after three rounds of one second.
        assert slurm.jobs() == queued
        run.send_signal(signal.SIGINT)
        run.wait(60)
    wait_until(lambda: not slurm.jobs())


def test_a_job_of_a_users_own_cluster_that_dies_at_its_start_shows_its_log(slurm, tmp_path):
    script = write(tmp_path / "own.py", OWN_CLUSTER)
    with slurm.running(sys.executable, script, "/no/python", cwd=tmp_path) as run:
        assert run.wait(60) == 1
    assert "ClusterError: job" in said(tmp_path)
    assert "/no/python: No such file" in said(tmp_path)


def test_an_mpi_solver_runs_on_the_cores_that_a_sample_reserves(slurm, folder):
    require_program("mpirun")
    # The value is the number of ranks that have one thread.
    solver = "mpirun --allow-run-as-root -n 2 printenv OMP_NUM_THREADS | grep -cx 1 # {seed}"
    source = f"command = {json.dumps(['sh', '-c', solver])}\ncores_per_sample = 2"
    job_file(folder, "max_samples = 4\naudit = false", source, cores=5)
    with slurm.distmc("run", "job.toml", "--json", cwd=folder) as run:
        run.wait(120)
    result = json.loads((folder / "out").read_text())
    assert (result["n_samples"], result["mean"], result["workers"]) == (4, 2, 2), said(folder)


def test_concurrent_mpi_programs_are_not_all_bound_to_the_first_core(node, tmp_path):
    count = [sys.executable, "-S", "-c", "import os; print(len(os.sched_getaffinity(0)))"]
    solver = [require_program("mpirun"), "--allow-run-as-root", "-n", 1, *count, "{seed}"]
    flags = ["--max-samples=2", "--workers=2", "--no-audit", "--json"]
    with node.distmc("run", *flags, "--", *solver, cwd=tmp_path) as run:
        run.wait(120)
    assert json.loads((tmp_path / "out").read_text())["mean"] == len(os.sched_getaffinity(0))
