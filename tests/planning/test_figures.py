import json
import math

import numpy as np
import pytest

import distmc
from distmc import Bounded, DistmcWarning, Sequential, TwoStage, plan


def samples(made, method, factor=1):
    return next(c.n_samples for c in made.costs if (c.method, c.factor) == (method, factor))


def used(std, mean=0.0, seeds=2, **options):
    """The mean length of real runs on Gaussian samples."""
    std = np.asarray(std)
    gaussian = distmc.vectorized(lambda rng, n: mean + std * rng.standard_normal((n, *std.shape)))
    runs = [distmc.estimate(gaussian, seed=seed, workers=0, **options) for seed in range(seeds)]
    return np.mean([run.n_samples for run in runs])


@pytest.mark.parametrize("method", ["sequential", "two-stage", "clt"])
@pytest.mark.parametrize(
    "aim",
    [
        {"abs_tol": 0.4},
        {"abs_tol": 0.02},
        {"rel_tol": 0.01},
        {"abs_tol": 0.02, "rel_tol": 0.01, "alpha": 0.01},
    ],
)
def test_a_plan_is_within_15_percent_of_a_gaussian_run(method, aim):
    predicted = plan(std=2, mean=-5, method=method, **aim).n_samples
    assert predicted == pytest.approx(used(2, -5, method=method, **aim), rel=0.15)


def test_many_outputs_share_alpha_and_the_hardest_sets_the_cost():
    stds, tolerances = [1, 1, 1, 2, 1, 3, 1, 100], [0.05] * 7 + [math.inf]
    made = plan(std=stds, abs_tol=tolerances)
    assert made.n_samples == pytest.approx(used(stds, abs_tol=tolerances, seeds=1), rel=0.05)
    assert made.n_samples > 1.2 * plan(std=3, abs_tol=0.05).n_samples


def test_bounded_is_planned_from_the_mean_and_its_limits():
    event = distmc.vectorized(lambda rng, n: rng.random(n) < 0.01)
    aim = {"rel_tol": 0.1, "method": Bounded(0, 1)}
    run = distmc.estimate(event, seed=1, workers=0, **aim)
    assert plan(std=0.1, mean=0.01, **aim).n_samples == pytest.approx(run.n_samples, rel=0.15)


def test_neighbouring_tolerances_are_plans_of_their_own():
    made = plan(std=1, abs_tol=0.1, method=Sequential(kurtosis_max=200))
    for factor in (2, 0.5):
        other = plan(std=1, abs_tol=0.1 * factor, method=TwoStage(kurtosis_max=200))
        assert samples(made, "two-stage", factor) == other.n_samples


def test_a_neighbour_that_is_no_tolerance_is_left_out():
    assert {cost.factor for cost in plan(std=1, mean=1, rel_tol=0.6).costs} == {1, 0.5}


def test_only_the_methods_that_can_skip_apply_when_failures_are_skipped():
    assert {c.method for c in plan(std=1, abs_tol=1, on_failure="skip").costs} == {"sequential"}


def test_times_follow_from_the_sample_time_and_the_cores():
    made = plan(std=1, abs_tol=0.1, sample_time=36, cores=40, threads_per_sample=4)
    assert made.core_hours == pytest.approx(made.n_samples * 0.04)
    assert (made.workers, made.wall_time) == (10, 36 * math.ceil(made.n_samples / 10))
    assert plan(std=1, abs_tol=0.1, cores=40, max_concurrent=3).workers == 3


def test_the_cost_bound_exceeds_the_usual_cost_and_its_best_parameters_attain_their_bound():
    made = plan(std=1, abs_tol=0.001)
    best = made.best_bound
    assert samples(made, "two-stage") < made.bound.n_samples > 2 * best.n_samples
    tuned = plan(std=1, abs_tol=0.001, method=TwoStage(best.kurtosis_max, best.n_sigma))
    assert tuned.bound == best
    assert plan(std=1, mean=1, rel_tol=0.1).bound is None


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1000])
def test_the_plan_does_not_depend_on_the_scale(scale):
    assert plan(std=scale, abs_tol=scale / 16).costs[1][:3] == plan(std=16, abs_tol=1).costs[1][:3]


def test_a_run_beyond_the_default_budget_is_priced_with_a_warning():
    with pytest.warns(DistmcWarning, match="raise max_samples"):
        made = plan(std=1, abs_tol=1e-6)
    assert 1 < made.n_samples / (1.96e6) ** 2 < 1.3


def test_a_zero_mean_under_a_relative_tolerance_has_no_end():
    with pytest.warns(DistmcWarning, match="add an abs_tol"):
        made = plan(std=1, mean=0, rel_tol=0.6, sample_time=1)
    assert (made.n_samples, made.to_dict()["wall_time"]) == (None, None)
    assert "no end" in str(made)


def test_a_plan_prints_its_table_and_converts_to_strict_json():
    made = plan(std={"a": 1, "b": 2}, abs_tol={"a": 0.1, "b": math.inf}, sample_time=60, cores=8)
    document = json.loads(json.dumps(made.to_dict(), allow_nan=False))
    assert document["abs_tol"] == {"a": 0.1, "b": None}
    assert document["method"] == {"name": "sequential", "kurtosis_max": 50}
    assert document["costs"][1] == made.costs[1]._asdict()
    assert document["best_bound"] == made.best_bound._asdict()
    for text in (
        f"about {made.n_samples:,} samples",
        "on 8 workers",
        "clt (heuristic)",
        "n_sigma=",
    ):
        assert text in str(made)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"abs_tol": 0}, "give the tolerance"),
        ({"std": None}, "give std"),
        ({"std": -1}, "std must be finite and not negative"),
        ({"std": math.nan}, "std must not be NaN"),
        ({"mean": math.inf}, "mean must be finite"),
        ({"rel_tol": 0.1}, "give a rough mean"),
        ({"std": [1, 2], "abs_tol": [1, 2, 3]}, "length 2, but abs_tol is an array of length 3"),
        ({"method": "sobol"}, "give the Integrand"),
        ({"method": Bounded(0, 1)}, "cannot have one above 0.5"),
        ({"method": Bounded(0, 1), "mean": 2}, "mean must lie between"),
        ({"simulator": abs}, "give it or them, not both"),
        ({"client": "tcp://127.0.0.1:1"}, "give its size as cores"),
        ({"cores": 0}, "cores must be at least 1"),
        ({"sample_time": 0}, "sample_time must be greater than 0"),
        ({"pilot_samples": 1}, "pilot_samples must be at least 2"),
        ({"alpha": 1}, "alpha must be"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        plan(**{"std": 1, "abs_tol": 0.1, **options})
