"""Job files on a real sshd."""

import json
import os
import signal
import sys

import pytest

from support import distmc_command, wait_until
from support.login_node import LoginNode
from support.runs import bits, write

pytestmark = pytest.mark.slow

MODEL = """
    import os, pathlib, time

    HERE = pathlib.Path({folder!r})

    def simulate(rng):
        (HERE / ("over-ssh" if "SSH_CONNECTION" in os.environ else "outside")).touch()
        while (HERE / "hold").exists():
            time.sleep(0.1)
        return rng.exponential()
"""


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with LoginNode(tmp_path_factory.mktemp("ssh")) as node:
        node.connect_options = node.start_sshd()
        yield node


@pytest.fixture
def job_file(node, tmp_path):
    def make(hosts=("127.0.0.1",) * 2, extra="", **connect_options):
        write(tmp_path / "model.py", MODEL.format(folder=str(tmp_path)))
        options = {"username": "root", "config": []} | node.connect_options | connect_options
        lines = [
            *('simulator = "model.py:simulate"', "abs_tol = 0.2", "seed = 7"),
            *("[cluster]", 'kind = "ssh"', f"hosts = {json.dumps(hosts)}", extra),
            "worker_options = { nthreads = 2 }",
            *(f"connect_options.{key} = {json.dumps(value)}" for key, value in options.items()),
        ]
        write(tmp_path / "job.toml", "\n".join(lines))

    return make


def said(folder):
    return (folder / "err").read_text()


def kill_the_worker_in_a_sample(node, folder):
    wait_until((folder / "over-ssh").exists)
    _scheduler, worker, *_ = sorted(node.started_over_ssh(), key=lambda each: each.create_time())
    worker.kill()
    (folder / "hold").unlink()


def test_a_job_file_gives_the_laptops_bits_though_a_host_is_down_and_a_worker_is_lost(
    node, job_file, tmp_path
):
    # Nothing listens at the second address of the test's own network.
    job_file(["127.0.0.1", "127.0.0.2", "127.0.0.1"], 'worker_class = "distributed.Worker"')
    (tmp_path / "hold").touch()
    with node.distmc("run", "job.toml", "--json", cwd=tmp_path) as run:
        kill_the_worker_in_a_sample(node, tmp_path)
        assert run.wait(120) == 0, said(tmp_path)
    wait_until(lambda: not node.started_over_ssh())
    assert not (tmp_path / "outside").exists()
    result = json.loads((tmp_path / "out").read_text())
    # On a busy machine, the held sample has run for long enough to be named too.
    (warning,) = [each for each in result["warnings"] if "must start again" not in each]
    assert "the worker on 127.0.0.2 ended before it could start work" in warning
    laptop = distmc_command("run", "job.toml", "--json", "--workers", 0, "--no-audit", cwd=tmp_path)
    assert bits(result) == bits(json.loads(laptop.stdout))


UNSURVEYED = """
    from distmc.cli import main
    from distmc.engine.cluster import dispatcher

    dispatcher._POLL_SECONDS = 10  # As on a large cluster.
    main()
"""


def test_a_worker_that_comes_and_goes_between_two_surveys_is_replaced(node, job_file, tmp_path):
    job_file(extra='worker_class = "distributed.Worker"')
    (tmp_path / "hold").touch()
    script = write(tmp_path / "x.py", UNSURVEYED)
    with node.running(sys.executable, script, "run", "job.toml", cwd=tmp_path) as run:
        kill_the_worker_in_a_sample(node, tmp_path)
        assert run.wait(120) == 0, said(tmp_path)
    assert "before it could start work" not in said(tmp_path)
    wait_until(lambda: not node.started_over_ssh())


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda each: each.name)
def test_nothing_outlives_the_run(node, job_file, tmp_path, ending):
    job_file(extra='scheduler_options.interface = "eth0"' if ending == signal.SIGINT else "")
    (tmp_path / "hold").touch()
    with node.distmc("run", "job.toml", cwd=tmp_path) as run:
        wait_until((tmp_path / "over-ssh").exists)
        assert node.unprotected() == []
        os.killpg(run.pid, ending)
        assert run.wait(60) in (128 + ending, -ending)
        wait_until(lambda: not node.started_over_ssh())
    assert "Traceback" not in said(tmp_path)


def test_a_host_without_the_python_shows_what_its_shell_said(node, job_file, tmp_path):
    job_file(extra=f"remote_python = {json.dumps([sys.executable, '/no/python'])}")
    with node.distmc("run", "job.toml", cwd=tmp_path) as run:
        assert run.wait(60) == 2
    assert "the worker on 127.0.0.1 ended before it could start work" in said(tmp_path)
    assert "/no/python: not found" in said(tmp_path)
    wait_until(lambda: not node.started_over_ssh())


def test_a_bad_option_is_named_in_the_last_line(node, job_file, tmp_path):
    job_file(extra="scheduler_options.prot = 8786")
    with node.distmc("run", "job.toml", cwd=tmp_path) as run:
        assert run.wait(60) == 2
    assert "'prot'" in said(tmp_path).splitlines()[-1]
    assert "Traceback" not in said(tmp_path)


def test_a_host_whose_key_is_unknown_is_refused(node, job_file, tmp_path):
    job_file(known_hosts=str(write(tmp_path / "known_hosts", "")))
    with node.distmc("run", "job.toml", cwd=tmp_path) as run:
        assert run.wait(60) == 2
    assert "the scheduler on 127.0.0.1 ended" in said(tmp_path)
    assert "`ssh 127.0.0.1 true` must work" in said(tmp_path)


def test_a_users_own_ssh_cluster_serves_as_a_client(node, tmp_path):
    source = f"""
        import distmc
        from distributed import SSHCluster

        private = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
        with SSHCluster(
            ["127.0.0.1", "127.0.0.1"],
            connect_options=dict(username="root", config=[], **{node.connect_options}),
            scheduler_options=private,
            worker_options=private,
            worker_class="distributed.Worker",
        ) as cluster:
            means = [
                distmc.estimate(lambda rng: rng.random(), abs_tol=0.1, seed=7, **where).mean
                for where in [dict(client=cluster), dict(workers=0)]
            ]
        assert means[0] == means[1]
    """
    with node.running(sys.executable, write(tmp_path / "own.py", source), cwd=tmp_path) as run:
        assert run.wait(120) == 0, said(tmp_path)
