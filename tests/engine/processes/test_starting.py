"""A simulator's process is forked, but behaves like a new one, however its start goes."""

import io
import multiprocessing
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import distmc
from distmc.engine.processes import imports
from support import alive, wait_until
from support.runs import bits, index_of, note, noted, python, write

linux_only = pytest.mark.skipif(
    sys.platform != "linux", reason="the fork server imports on Linux only"
)


@pytest.fixture
def in_the_fork_server(tmp_path, monkeypatch):
    """Have each fork server run some code as its Python starts."""

    def install(source):
        guard = "import os, sys, time\nif 'fork_server.py' in str(sys.orig_argv):\n"
        write(tmp_path / "site" / "sitecustomize.py", f"{guard}    exec({source!r})")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))

    return install


@pytest.fixture
def importing(in_the_fork_server, tmp_path):
    """Make the fork server's import of numpy hang. The file that is returned gets its id."""
    pids = tmp_path / "fork_servers"
    hang = f"print(os.getpid(), file=open({str(pids)!r}, 'a'), flush=True) or time.sleep(600)"
    in_the_fork_server(
        f"sys.addaudithook(lambda e, a: e == 'import' and a[0] == 'numpy' and ({hang}))"
    )
    return pids


def test_processes_come_from_one_fork_server_and_share_no_state_through_it(tmp_path):
    class Simulator:
        def __setstate__(self, state):
            note(tmp_path / "draws", np.random.randint(2**62))
            note(tmp_path / "keys", int.from_bytes(multiprocessing.current_process().authkey))
            note(tmp_path / "fork_servers", psutil.Process().parent().ppid())

        def __getstate__(self):
            return True

        def __call__(self, rng):
            wait_until(lambda: len(noted(tmp_path / "fork_servers")) >= 4)
            return rng.random()

    distmc.estimate(Simulator(), abs_tol=0.1, workers=4, audit=False)
    (fork_server,) = set(noted(tmp_path / "fork_servers"))
    assert len(set(noted(tmp_path / "draws"))) == len(set(noted(tmp_path / "keys"))) == 4
    assert not psutil.pid_exists(fork_server)


@pytest.mark.parametrize("generations", [1, 2], ids=["watchdog", "fork_server"])
def test_the_loss_of_a_helping_process_costs_only_a_retry(generations, tmp_path):
    def simulator(rng):
        note(tmp_path / "pids")
        if index_of(rng) == 200 and not (tmp_path / "struck").exists():
            (tmp_path / "struck").touch()
            psutil.Process().parents()[generations - 1].kill()
            os._exit(1)
        return rng.random()

    keywords = {"abs_tol": 0.1, "seed": 7}
    retried = distmc.estimate(simulator, **keywords, workers=2, retries=1)
    wait_until(lambda: not any(map(alive, noted(tmp_path / "pids"))))
    assert bits(retried) == bits(distmc.estimate(simulator, **keywords, workers=0))


@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_simulator_may_use_processes_and_threads_of_its_own(start, threads):
    def simulator(rng):
        with multiprocessing.get_context(start).Pool(1) as pool:
            return pool.apply(abs, (-3,)) + (np.ones((300, 300)) @ np.ones((300, 300)))[0, 0]

    assert distmc.replay(simulator, seed=1, index=0, threads_per_sample=threads) == 303


def test_a_simulator_may_reconfigure_and_rewrap_its_streams(capsys):
    def simulator(rng):
        sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
        sys.stderr = io.TextIOWrapper(sys.stderr.buffer, write_through=True)
        print("out")
        print("err", file=sys.stderr)
        return sys.stdout is sys.__stdout__

    assert distmc.replay(simulator, seed=1, index=0) == 1
    assert capsys.readouterr().err == "out\nerr\n"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("raise SystemExit('no licence for this machine')", "no licence for this machine"),
        ("os.fork = lambda: os.read(-1, 1)", "Bad file descriptor"),
        (
            "os.fork = lambda fork=os.fork, first=os.getpid(): "
            "fork() if os.getpid() == first else sys.exit('too many processes')",
            "too many processes",
        ),
    ],
    ids=["python", "first fork", "second fork"],
)
def test_a_process_that_cannot_start_says_why(in_the_fork_server, source, message):
    in_the_fork_server(source)
    with pytest.raises(distmc.ClusterError, match=f"(?s)cannot start .*{message}"):
        distmc.replay(lambda rng: rng.random(), seed=1, index=0)


def test_a_run_in_which_no_process_can_start_ends_and_says_why(in_the_fork_server):
    in_the_fork_server("raise SystemExit('no licence for this machine')")
    with pytest.raises(distmc.ClusterError, match=r"(?s)can start .* no licence for this machine"):
        distmc.estimate(lambda rng: rng.random(), abs_tol=1, workers=1)


@linux_only
@pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")
def test_a_cancel_does_not_wait_for_the_imports(importing):
    run = distmc.submit(lambda rng: rng.random(), abs_tol=0.1, workers=2)
    (fork_server,) = wait_until(lambda: noted(importing))
    run.cancel()
    assert run.result().status == "cancelled"
    assert not alive(fork_server)


@linux_only
def test_the_loss_of_a_fork_server_is_one_setback_however_many_slots_wait(importing, tmp_path):
    run = distmc.submit(lambda rng: rng.random(), abs_tol=0.1, workers=6)
    (fork_server,) = wait_until(lambda: noted(importing))
    time.sleep(0.5)  # For the other slots to queue.
    (tmp_path / "site" / "sitecustomize.py").unlink()
    psutil.Process(fork_server).kill()
    assert run.result().status == "converged"


@linux_only
def test_a_caller_that_is_killed_during_the_imports_leaves_nothing(importing, tmp_path):
    (tmp_path / "tmp").mkdir()
    script = "import distmc; distmc.replay(lambda rng: 1, seed=1, index=0)"
    environment = {**os.environ, "TMPDIR": str(tmp_path / "tmp")}
    with subprocess.Popen([sys.executable, "-c", script], env=environment) as caller:
        try:
            (fork_server,) = wait_until(lambda: noted(importing))
        finally:
            caller.kill()
    wait_until(lambda: not alive(fork_server))
    assert not os.listdir(tmp_path / "tmp")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(imports, "HANG_SECONDS", 1)
    monkeypatch.setattr(imports, "NOTICE_SECONDS", 0.5)


class Imports:
    """A simulator whose loading imports a module."""

    def __init__(self, module):
        self.module = module

    def __call__(self, rng):
        return rng.random()

    def __setstate__(self, state):
        sys.path.append(str(state["module"].parent))
        __import__(state["module"].stem)


def test_imports_that_hang_end_the_run_and_say_where(impatient, tmp_path):
    source = "import time\ndef check_out_licence():\n    time.sleep(600)\ncheck_out_licence()"
    simulator = Imports(write(tmp_path / "solver.py", source))
    where = r"(?s)imports hang.*solver\.py\", line 3 in check_out_licence$"
    with (
        pytest.warns(distmc.DistmcWarning, match="imports have not finished"),
        pytest.raises(distmc.ClusterError, match=where),
    ):
        distmc.estimate(simulator, abs_tol=0.1, workers=1)


@pytest.mark.parametrize("threads", [1, 2], ids=["in the fork server", "in its fork"])
def test_so_do_those_of_distmc_itself(impatient, importing, threads):
    with pytest.raises(distmc.ClusterError, match=r"(?s)imports hang.*child\.py"):
        distmc.replay(lambda rng: rng.random(), seed=1, index=0, threads_per_sample=threads)
    wait_until(lambda: not any(map(alive, noted(importing))))


def test_imports_that_keep_working_may_take_longer(impatient, tmp_path):
    source = """
        import time

        for _ in range(5):
            time.sleep(0.3)
            end = time.process_time() + 0.12
            while time.process_time() < end:
                pass
    """
    assert 0 < distmc.replay(Imports(write(tmp_path / "solver.py", source)), seed=1, index=0) < 1


def test_a_setup_may_wait_for_longer_than_imports_or_a_sample(impatient):
    simulator = distmc.Function(lambda rng: 5, setup=lambda: time.sleep(1.5))
    assert distmc.replay(simulator, seed=1, index=0, sample_timeout=0.5) == 5


MANY_SLOTS = """
    import os, resource, time
    import distmc

    def simulator(rng):
        open(f"pids/{os.getpid()}", "w").close()
        while len(os.listdir("pids")) < 24:
            time.sleep(0.1)
        return rng.random()

    os.mkdir("pids")
    resource.setrlimit(resource.RLIMIT_NOFILE, (150, 150))
    print(distmc.estimate(simulator, abs_tol=0.1, workers=24, max_time=60).status)
"""


def test_slots_that_wait_to_start_hold_no_descriptors(tmp_path):
    done = python(write(tmp_path / "script.py", MANY_SLOTS))
    assert (done.stdout, done.stderr) == ("converged\n", "")
