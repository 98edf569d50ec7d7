"""Batch systems other than Slurm, through a stand-in for PBS whose jobs start at once, here."""

import os
import re

import pytest

import distmc
from distmc import ClusterError
from distmc.engine.cluster.launch.cleaner import Cleaner
from support import alive, wait_until
from support.programs import script
from support.runs import bits, noted

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


@pytest.fixture
def pbs(tmp_path, monkeypatch):
    start = 'PBS_JOBID=1 setsid bash -c "$(cat "$1")" >/dev/null 2>&1 &'
    script(tmp_path / "bin" / "qsub", f"{start}\necho $! | tee -a {tmp_path}/jobs")
    script(tmp_path / "bin" / "qdel", 'for job; do /bin/bash -c "kill -TERM -- -$job"; done')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    private = {"scheduler_options": {"host": "127.0.0.1"}, "local_directory": str(tmp_path)}
    return {"kind": "pbs", "cores": 2, "memory": "2GB", "nanny": False, **private}


def uniform(rng):
    return rng.random()


def test_a_run_starts_a_job_and_ends_it_and_keeps_only_the_log_that_was_asked_for(pbs, tmp_path):
    options = {"abs_tol": 0.1, "seed": 7, "audit": False}
    result = distmc.estimate(uniform, client=pbs | {"log_directory": "logs"}, **options)
    assert bits(result) == bits(distmc.estimate(uniform, workers=0, **options))
    assert (result.workers, list(result.warnings)) == (2, [])
    (job,) = noted(tmp_path / "jobs")
    wait_until(lambda: not alive(job))
    assert not list(tmp_path.glob(".distmc*"))
    assert re.search(r"Listening to: +tls://127", next((tmp_path / "logs").iterdir()).read_text())


def test_a_job_that_dies_at_its_start_shows_its_log(pbs):
    with pytest.raises(ClusterError, match=r"(?s)exit status 127.*/no/python: No such") as caught:
        distmc.estimate(uniform, abs_tol=0.1, client=pbs | {"python": "/no/python"})
    assert not caught.value.retryable


def test_jobs_are_cancelled_though_the_process_that_was_to_do_so_has_been_killed(tmp_path):
    (tmp_path / "run").mkdir()
    cleaner = Cleaner(tmp_path / "run")
    cleaner.watch("touch", [f"{tmp_path}/ended by itself"])
    cleaner._process.kill()
    cleaner._process.wait()
    cleaner.watch("touch", [f"{tmp_path}/job 7"])
    cleaner.close()
    assert [path.name for path in tmp_path.iterdir()] == ["job 7"]
