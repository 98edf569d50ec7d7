"""A cluster's table is checked before anything starts."""

import dask
import pytest

import distmc
from distmc import ClusterError
from distmc.cli.settings import SETTINGS
from distmc.engine.cluster.launch.kinds import plan_for
from support.runs import python, write

SLURM = {"kind": "slurm", "cores": 4, "memory": "8GB"}
SSH = {"kind": "ssh", "hosts": ["127.0.0.1", "127.0.0.1"]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "needs a kind; choose from slurm, pbs"),
        ({"kind": "slrum"}, "unknown kind 'slrum'"),
        ({"kind": "Slurm", "memory": "8GB"}, "needs the cores of one job"),
        ({"kind": "slurm", "cores": 4}, "needs the memory of one job"),
        (SLURM | {"memory": 64}, "memory must be at least 100MB and have a unit"),
        (SLURM | {"memory": "lots"}, "memory must be at least 100MB and have a unit"),
        (SLURM | {"cores": "4"}, "cores must be a whole number"),
        (SLURM | {"cores": 1}, "gives each job 1 of the 2 cores that one sample needs"),
        (SLURM | {"processes": 4}, "each of a job's processes 1 of the 2 cores"),
        (SLURM | {"walltime": "4 ages"}, 'walltime must be like "4h"'),
        (SLURM | {"max_jobs": 0}, "max_jobs must be at least 1"),
        (SLURM | {"partition": "short"}, "unknown key 'partition' .* did you mean 'queue'"),
        (SLURM | {"wall-time": "1:00"}, "did you mean 'walltime'"),
        (SLURM | {"n_workers": 3}, "did you mean 'max_jobs'"),
        (SLURM | {"job_script_prologue": [1]}, "must be a list of strings"),
        (SLURM | {"scheduler_options": "x"}, "scheduler_options must be a table"),
        (SLURM | {"security": "no"}, "security must be true or false"),
        (SLURM | {"protocol": "tcp://"}, "add security = false"),
        (SLURM | {"kind": "htcondor"}, "how much disk"),
        ({"kind": "ssh", "hosts": "node1"}, "name the first twice"),
        (SSH | {"hosts": ["127.0.0.1", "me@127.0.0.1"]}, "bare names.* username"),
        (SSH | {"hosts": ["127.0.0.1:22", "127.0.0.1"]}, "bare names.* port"),
        (SSH | {"worker_options": {"n_workers": 0}}, "n_workers must be at least 1"),
        (SSH | {"cores": 4}, "unknown key 'cores' for the kind ssh"),
        (SSH | {"remote_python": ["python3"]}, "a list with one for each host"),
        (SSH | {"worker_options": {"nthreads": 1}}, "gives each worker 1 of the 2 cores"),
        (SSH | {"worker_options": {"plugins": [object()]}}, "only plain values"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(table, message):
    with pytest.raises((ValueError, TypeError), match=f"^cluster.*{message}"):
        distmc.submit(lambda rng: 0.0, abs_tol=1, client=table, cores_per_sample=2)


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        ("90min", "01:30:00"),
        ("1h30m", "01:30:00"),
        ("2 Days", "48:00:00"),
        ("61s", "00:02:00"),
        ("1-12", "1-12"),
        ("UNLIMITED", "UNLIMITED"),
    ],
)
def test_a_walltime_takes_the_units_of_any_other_time(typed, written):
    assert plan_for(SLURM | {"walltime": typed}, 1)._job_options["walltime"] == written


@pytest.mark.filterwarnings("ignore:.*has been renamed:FutureWarning")
@pytest.mark.parametrize(
    ("former", "key"),
    [
        ("env_extra", "job_script_prologue"),
        ("extra", "worker_extra_args"),
        ("job_extra", "job_extra_directives"),
    ],
)
def test_a_list_under_its_former_name_reaches_the_jobs(former, key):
    def last(table):
        return plan_for(SLURM | table, 1)._job_options[key][-1]

    assert last({former: ["mine"]}) == "mine"
    with dask.config.set({f"jobqueue.slurm.{former}": ["the site's"]}):
        assert last({}) == "the site's"
        assert last({key: ["mine"]}) == "mine"


def test_a_flag_reads_text_as_the_table_does():
    typed = ("account=0042", 'memory="8GB"', "cores=4", 'job_script_prologue="$A" && "$B"')
    read = SETTINGS["cluster"].read_flag(typed)
    assert list(read.values()) == ["0042", "8GB", 4, '"$A" && "$B"']


@pytest.mark.parametrize("table", [SLURM, SSH])
def test_a_resource_that_no_worker_would_offer_is_refused_before_the_queue(table):
    with pytest.raises(ValueError, match=r"no resource GPU; .* worker_"):
        distmc.submit(lambda rng: 0.0, abs_tol=1, client=table, resources={"GPU": 1})


def test_a_machine_with_no_batch_system_needs_none_for_a_finished_run(tmp_path, monkeypatch):
    def run(**where):
        options = {"abs_tol": 0.1, "seed": 7, "audit": False, "checkpoint": tmp_path / "run.sqlite"}
        return distmc.estimate(lambda rng: rng.random(), **options, **where)

    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ClusterError, match="there is no sbatch on this machine") as caught:
        run(client=SLURM)
    assert not caught.value.retryable
    assert run(workers=0).mean == run(client=SLURM).mean


def test_checking_a_table_works_in_any_thread_and_leaves_ctrl_c_alone(tmp_path):
    source = f"""
        import concurrent.futures, signal
        from distmc.engine.cluster.launch.kinds import plan_for

        before = signal.getsignal(signal.SIGINT)
        concurrent.futures.ThreadPoolExecutor().submit(plan_for, {SLURM}, 1).result()
        print(signal.getsignal(signal.SIGINT) is before)
    """
    assert python(write(tmp_path / "check.py", source)).stdout == "True\n"
