import inspect
import math
import threading

import pytest

import distmc


def never(rng):
    raise AssertionError("a sample was drawn")


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"abs_tol": -1}, ValueError, "abs_tol must not be negative"),
        ({"abs_tol": math.nan}, ValueError, "abs_tol must not be NaN"),
        ({"abs_tol": "0.1"}, TypeError, "abs_tol must be a number"),
        ({"abs_tol": []}, ValueError, "abs_tol must have 1 to"),
        ({"abs_tol": 0}, ValueError, "give a tolerance .* or a budget"),
        ({"abs_tol": math.inf}, ValueError, "every tolerance is infinite"),
        ({"abs_tol": [0.1, 0]}, ValueError, "output 1 has no tolerance"),
        ({"abs_tol": [1, 1], "rel_tol": [0.1] * 3}, ValueError, "rel_tol is an array of length 3"),
        ({"rel_tol": 1}, ValueError, "rel_tol must be less than 1"),
        ({"alpha": 0}, ValueError, "alpha must be greater than 0 and less than 1"),
        ({"alpha": 95}, ValueError, "alpha must be greater than 0 and less than 1"),
        ({"alpha": math.nan}, ValueError, "alpha must be"),
        ({"method": "guess"}, ValueError, "guess"),
        ({"method": "two-stage", "max_samples": 100}, ValueError, "100"),
        ({"method": "sobol"}, TypeError, "needs distmc.Integrand"),
        ({"max_samples": 0}, ValueError, "max_samples must be at least 1"),
        ({"max_samples": 10.5}, ValueError, "max_samples must be a whole number"),
        ({"max_time": -1}, ValueError, "max_time must be greater than 0"),
        ({"seed": -1}, ValueError, "seed must be at least 0"),
        ({"seed": 1.5}, TypeError, "seed must be a non-negative int"),
        ({"workers": -1}, ValueError, "workers must be at least 0"),
        ({"workers": True}, TypeError, "workers must be a whole number"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, ValueError, "not both"),
        ({"client": 8786}, TypeError, "client must be a distributed.Client"),
        ({"threads_per_sample": 0}, ValueError, "threads_per_sample must be at least 1"),
        ({"max_concurrent": 0}, ValueError, "max_concurrent must be at least 1"),
        ({"resources": ["GPU"]}, TypeError, "resources must be like"),
        ({"resources": {"GPU": 1}, "workers": 1}, ValueError, "no worker .* offers"),
        ({"on_failure": "ignore"}, ValueError, "on_failure must be 'raise' or 'skip'"),
        ({"on_failure": "skip", "method": "clt"}, ValueError, "needs the Sequential or Bounded"),
        ({"retries": -1}, ValueError, "retries must be at least 0"),
        ({"sample_timeout": 1, "workers": 0}, ValueError, "needs a child process"),
        ({"checkpoint": 3}, TypeError, "checkpoint must be a path"),
        ({"samples": "no/such/folder/x.csv"}, ValueError, "cannot be written"),
        ({"samples": "same", "checkpoint": "same"}, ValueError, "the same file"),
        ({"dashboard": 70_000}, ValueError, "at most 65535"),
        ({"tolerance": 0.1}, TypeError, "tolerance"),
    ],
)
@pytest.mark.parametrize("start", [distmc.estimate, distmc.submit])
def test_a_bad_argument_is_refused_before_any_sample(start, keywords, error, message):
    with pytest.raises(error, match=message):
        start(never, **{"abs_tol": 0.1, **keywords})


def test_a_simulator_must_be_callable():
    with pytest.raises(TypeError, match=r"must be callable, not 3\.5"):
        distmc.estimate(3.5, abs_tol=0.1)


def test_a_simulator_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be pickled.*lock.*workers=0"):
        distmc.estimate(lambda rng: lock.locked(), abs_tol=0.1, workers=1)


def test_a_vectorized_simulator_has_no_samples_file(tmp_path):
    with pytest.raises(ValueError, match="a row for each call"):
        distmc.estimate(distmc.vectorized(never), abs_tol=0.1, samples=tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: distmc.vectorized(never, batch=0), "batch must be at least 1"),
        (lambda: distmc.seeded(never, seed_range=(5, 5)), "greatest of seed_range"),
        (lambda: distmc.replay(never, seed=1, index=-1), "index must be at least 0"),
    ],
)
def test_a_bad_form_or_index_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_submit_shows_the_arguments_of_estimate():
    assert (
        inspect.signature(distmc.submit).parameters == inspect.signature(distmc.estimate).parameters
    )
