import json
import time

import numpy as np
import pytest

import distmc
from distmc import DistmcWarning
from support import distmc_command


def gaussian(rng):
    return rng.normal(5, 2)


def plan(simulator, **options):
    return distmc.plan(simulator, **{"seed": 1, "workers": 0, "pilot_time": 1000, **options})


def used(simulator, **options):
    return distmc.estimate(simulator, seed=2, workers=0, **options).n_samples


@pytest.mark.parametrize("aim", [{"abs_tol": 0.1}, {"rel_tol": 0.02}])
def test_a_pilot_predicts_a_gaussian_run_within_15_percent(aim):
    made = plan(gaussian, **aim)
    assert made.n_samples == pytest.approx(used(gaussian, **aim), rel=0.15)
    assert (made.n_pilot, made.seed, made.warnings) == (2000, 1, ())


def test_a_pilot_shares_no_sample_with_the_run_of_its_seed():
    seen = []

    def noted(rng):
        seen.append(rng.random())
        return seen[-1]

    made = plan(noted, abs_tol=0.1, pilot_samples=200)
    distmc.estimate(noted, abs_tol=0.1, seed=made.seed, workers=0, audit=False)
    assert len(set(seen)) == len(seen) > 400


def test_the_pilot_is_timed_on_the_cluster(remote):
    def slow(rng):
        time.sleep(0.01)
        return rng.normal()

    with pytest.warns(DistmcWarning, match="pilot of 40 samples leaves the forecast uncertain"):
        made = plan(slow, abs_tol=0.1, pilot_samples=40, client=remote.client, workers=None)
    assert made.sample_time >= 0.01
    assert made.workers == 2
    assert made.core_hours == pytest.approx(made.n_samples * made.sample_time / 3600)


@pytest.mark.filterwarnings("ignore:a pilot of")
def test_the_clock_ends_a_pilot_only_once_it_has_enough_samples():
    def slow(rng):
        time.sleep(0.02)
        return rng.normal()

    assert 16 <= plan(slow, abs_tol=0.1, pilot_time=1e-9).n_pilot < 2000


@pytest.mark.filterwarnings("ignore:.*were skipped")
def test_skipped_runs_are_paid_for():
    def flaky(rng):
        return rng.normal() if rng.random() < 0.5 else None

    aim = {"abs_tol": 0.1, "on_failure": "skip"}
    assert plan(flaky, **aim).n_samples == pytest.approx(used(flaky, **aim), rel=0.15)


def test_an_integrand_s_plan_extrapolates_along_both_sequences():
    integrand = distmc.Integrand(lambda x: np.exp(x.sum(axis=1)), 3)
    made = plan(integrand, abs_tol=2e-5, method="sobol", pilot_samples=4096)
    predicted = {cost.method: cost.n_samples for cost in made.costs if cost.factor == 1}
    assert list(predicted) == ["sobol", "sequential", "two-stage", "clt", "lattice"]
    for method in ("sobol", "lattice"):
        assert 1 / 4 <= predicted[method] / used(integrand, abs_tol=2e-5, method=method) <= 4


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (lambda rng: rng.random() < 1e-9, "were identical"),
        (lambda rng: rng.random() < 0.005, "above the assumed 50"),
    ],
)
def test_a_pilot_that_misleads_gets_a_warning(simulator, message):
    with pytest.warns(DistmcWarning) as caught:
        made = plan(simulator, abs_tol=0.01)
    assert made.warnings == tuple(str(warning.message) for warning in caught)
    assert any(message in warning for warning in made.warnings)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": distmc.Bounded(0, 1)}, ValueError, "outside Bounded's limits"),
        ({"abs_tol": [1, 2]}, ValueError, "returns one number, but abs_tol is an array"),
        ({"method": "lattice"}, TypeError, "needs distmc.Integrand"),
    ],
)
def test_what_does_not_fit_the_simulator_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        plan(gaussian, **{"abs_tol": 0.1, "pilot_samples": 20, **options})


def test_the_command_prints_the_library_s_plan():
    flags = ["plan", "--std", 2, "--abs-tol", 0.01, "--sample-time", 30, "--cores", 200]
    made = distmc.plan(std=2, abs_tol=0.01, sample_time=30, cores=200)
    assert distmc_command(*flags).stdout == f"{made}\n"
    assert json.loads(distmc_command(*flags, "--json").stdout) == made.to_dict()


def test_the_command_pilots_a_job_file_and_writes_none_of_its_files(tmp_path):
    (tmp_path / "model.py").write_text(
        "def f(rng):\n    print('noise')\n    return rng.normal(5, 2)\n"
    )
    (tmp_path / "job.toml").write_text(
        'simulator = "model.py:f"\nabs_tol = 0.1\nseed = 1\nmax_time = 9\ncheckpoint = "run.db"\n'
    )
    done = distmc_command("plan", "job.toml", "--json", "--pilot-time", 1000, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["n_samples"] == plan(gaussian, abs_tol=0.1).n_samples
    assert not (tmp_path / "run.db").exists()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--std", "x"], 2, "error: --std must be a number, not 'x'"),
        ([], 2, "error: give std"),
        (["math:sqrt", "--workers", 0], 1, "distmc replay math:sqrt"),
    ],
)
def test_the_command_explains_a_mistake(flags, status, message):
    done = distmc_command("plan", "--abs-tol", 1, *flags)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr
