import math

import numpy as np
import pytest
from scipy import stats

import distmc
from distmc import DistmcWarning, Integrand, replicated

EXACT = (math.e - 1) ** 3


def smooth():
    return Integrand(lambda x: np.exp(x.sum(axis=1)), 3)


def estimate(simulator, **options):
    return distmc.estimate(simulator, **{"seed": 7, "workers": 0, **options})


def figures(result):
    return result.mean, result.interval, result.std, result.std_error, result.n_samples


@pytest.mark.parametrize(
    "method", ["sequential", "two-stage", "clt", "sobol", "lattice", distmc.Bounded(1, 21)]
)
def test_every_method_integrates(method):
    result = estimate(smooth(), abs_tol=0.1, method=method)
    assert result.status == "converged"
    assert abs(result.mean - EXACT) <= 0.1


@pytest.mark.parametrize("method", ["sobol", "lattice"])
def test_a_quasi_monte_carlo_result_says_that_it_is_a_heuristic(method):
    lognormal = Integrand(
        lambda x: -np.exp(x[:, 0]) * x[:, 1], [stats.norm(0, 0.3), stats.beta(2, 2)]
    )
    result = estimate(lognormal, rel_tol=1e-4, method=method)
    assert result.mean == pytest.approx(-math.exp(0.045) / 2, rel=1e-4)
    assert result.half_width == pytest.approx(1.5 * result.std_error)
    assert result.n_samples.bit_count() == 1
    assert not result.guaranteed
    assert "heuristic" in str(result)


@pytest.mark.parametrize(("method", "dimension"), [("sobol", 4096), ("lattice", 1024)])
def test_the_largest_dimension_works(method, dimension):
    result = estimate(Integrand(lambda x: x.mean(axis=1), dimension), abs_tol=1e-5, method=method)
    assert result.mean == pytest.approx(0.5, abs=1e-5)


def test_named_outputs_have_tolerances_of_their_own():
    moments = Integrand(lambda x: {"mean": x[:, 0], "square": x[:, 0] ** 2}, [stats.expon()])
    result = estimate(moments, abs_tol={"mean": 1e-3, "square": math.inf}, method="sobol")
    assert result.mean["mean"] == pytest.approx(1, abs=1e-3)
    assert result.mean["square"] == pytest.approx(2, abs=0.1)
    assert result.half_width["mean"] <= 1e-3 < result.std_error["square"]


@pytest.mark.parametrize(
    ("simulator", "options"),
    [
        (smooth(), {"method": "sobol", "max_samples": 2**17}),
        (smooth(), {"method": "lattice", "max_samples": 2**17}),
        (smooth(), {"abs_tol": 0.05}),
        (replicated(smooth(), 16), {"abs_tol": 0.05}),
    ],
)
def test_any_split_into_tasks_gives_the_same_bits(remote, simulator, options):
    spread = estimate(simulator, client=remote.client, workers=None, **options)
    assert figures(spread) == figures(estimate(simulator, **options))


@pytest.mark.parametrize("method", ["sobol", "lattice"])
def test_a_tighter_tolerance_resumes_from_the_checkpoint(tmp_path, method):
    options = {"method": method, "checkpoint": tmp_path / "run.sqlite"}
    coarse = estimate(smooth(), abs_tol=1e-2, **options)
    fine = estimate(smooth(), abs_tol=1e-5, **options)
    assert figures(fine) == figures(estimate(smooth(), abs_tol=1e-5, method=method))
    assert fine.n_evaluated <= fine.n_samples - coarse.n_samples


def test_a_checkpoint_of_other_points_is_refused(tmp_path):
    options = {"abs_tol": 0.1, "checkpoint": tmp_path / "run.sqlite"}
    estimate(smooth(), method="sobol", **options)
    for method in ("lattice", "sequential"):
        with pytest.raises(distmc.CheckpointError):
            estimate(smooth(), method=method, **options)


def test_a_budget_pays_only_for_the_points_that_it_can_use():
    with pytest.warns(DistmcWarning, match="only 4,096 of max_samples=7,000"):
        result = estimate(smooth(), method="sobol", max_samples=7000)
    assert (result.status, result.n_samples, result.n_evaluated) == ("max_samples", 4096, 4096)


def test_a_run_that_ends_early_reports_a_whole_power_of_two():
    beyond = distmc.replay(Integrand(np.ravel, 1), seed=7, index=3000, method="sobol", workers=0)
    failing = Integrand(lambda x: np.where(x[:, 0] == beyond, np.nan, np.sqrt(x[:, 0])), 1)
    with pytest.raises(distmc.SimulatorError, match=r"sample 3000 .* returned nan") as caught:
        estimate(failing, abs_tol=1e-12, method="sobol")
    whole = estimate(failing, max_samples=2048, method="sobol")
    partial = caught.value.result
    assert (partial.mean, partial.interval, partial.n_samples) == (whole.mean, whole.interval, 2048)


@pytest.mark.parametrize("sequence", ["sobol", "lattice"])
def test_replicated_is_guaranteed_for_far_fewer_points(sequence):
    result = estimate(replicated(smooth(), 256, sequence), abs_tol=1e-3)
    assert result.guaranteed
    assert result.interval[0] <= EXACT <= result.interval[1]
    independent_points = (1.96 * 2.6 / 1e-3) ** 2
    assert 256 * result.n_samples < independent_points / 50


def test_an_integrand_of_the_wrong_shape_gets_a_clear_error():
    with pytest.raises(distmc.SimulatorError, match=r"returned shape \(3,\).*a row for each point"):
        estimate(Integrand(lambda x: x[0] * x[1], 3), abs_tol=0.1, method="sobol")


@pytest.mark.parametrize(
    ("simulator", "options", "error", "message"),
    [
        (lambda rng: rng.random(), {}, TypeError, "needs distmc.Integrand"),
        (replicated(smooth()), {}, TypeError, "needs distmc.Integrand"),
        (Integrand(np.sum, 5000), {}, ValueError, "at most 4,096 dimensions"),
        (smooth(), {"max_samples": 2**33}, ValueError, "4,294,967,296"),
        (smooth(), {"on_failure": "skip"}, ValueError, "skip"),
    ],
)
def test_what_a_sequence_cannot_do_is_refused(simulator, options, error, message):
    with pytest.raises(error, match=message):
        estimate(simulator, abs_tol=0.1, method="sobol", **options)
