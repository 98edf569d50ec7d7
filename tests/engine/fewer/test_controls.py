import collections
import json
import math
import shutil
import warnings

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import distmc
from distmc import Bounded, DistmcWarning, Function, Integrand
from distmc.display import gains
from support import ROOT
from support.fewer import BAR, BAR_MEAN, GROWTH_MEAN, bar, covers, growth, growths, run
from support.runs import bits, index_of
from support.stored import RUNS

FITTED = {"controls": "parameters", "rel_tol": 0.001}
KNOWN = {"controls": {"x": 0.5}, "abs_tol": 0.005}
RATIO = Integrand(lambda x: x[:, 0] / x[:, 1], list(BAR.values()))


@pytest.fixture(scope="module")
def fitted():
    return run(Function(bar, parameters=BAR), **FITTED)


def test_parameters_cut_the_runs_and_the_result_says_how(fitted):
    assert covers(fitted, BAR_MEAN)
    assert fitted.n_calls == (fitted.n_samples,) == (fitted.n_evaluated,)
    assert fitted.gain["n_pilot"] <= fitted.n_pilot < fitted.n_samples < 1000
    assert fitted.gain["n_without"] > 200 * fitted.n_samples
    assert fitted.assumption == "the residual's kurtosis ≤ 50"
    (output,) = json.loads(json.dumps(fitted.to_dict(), allow_nan=False))["gain"]["outputs"]
    assert output["shares"] == pytest.approx({"area": 0.8, "load": 0.2}, abs=0.15)
    assert "controls removed 99.9" in str(fitted)
    assert "Without controls the run would have taken" in " ".join(gains.sentences(fitted))


def test_the_spread_is_the_outputs_own_and_the_error_the_residuals(fitted):
    assert fitted.std == pytest.approx(1.57, rel=0.1)
    assert fitted.std_error < fitted.half_width < fitted.std / 100
    simulator = Function(bar, parameters=BAR)
    index = fitted.extremes.argmax
    assert distmc.replay(simulator, seed=7, index=index, workers=0) == fitted.extremes.max


def test_the_estimate_is_the_mean_residual_of_the_samples_after_the_pilot():
    result = run(growth, controls={"x": 0.5}, abs_tol=0.02)
    slope = result.gain["outputs"][0]["slopes"]["x"]
    rows = [growth(distmc.samples.stream.generator(7, i)) for i in range(result.n_samples)]
    residuals = [row["y"] - slope * (row["x"] - 0.5) for row in rows]
    assert result.mean["y"] == pytest.approx(np.mean(residuals[result.n_pilot :]), rel=1e-13)
    after = residuals[result.gain["n_pilot"] :]
    assert result.kurtosis["y"] == pytest.approx(stats.kurtosis(after, fisher=False))


def test_the_bits_do_not_depend_on_workers_or_blas_threads(fitted, remote):
    with threadpool_limits(2):
        there = run(Function(bar, parameters=BAR), client=remote.client, workers=None, **FITTED)
    assert bits(there) == bits(fitted)
    there = run(RATIO, client=remote.client, workers=None, **FITTED)
    assert covers(there, BAR_MEAN)
    assert bits(there) == bits(run(RATIO, **FITTED))


def test_a_run_that_died_inside_the_pilot_resumes_to_the_same_bits(fitted, tmp_path):
    def fragile(rng, load, area):
        if index_of(rng) == 25 and not (tmp_path / "mended").exists():
            raise OSError("the licence server is down")
        return load / area

    simulator, keywords = Function(fragile, parameters=BAR), FITTED | {"checkpoint": tmp_path / "c"}
    with pytest.raises(distmc.SimulatorError, match="sample 25 ") as caught:
        run(simulator, **keywords)
    assert not caught.value.result.guaranteed
    (tmp_path / "mended").touch()
    resumed = run(simulator, **keywords)
    assert (bits(resumed), resumed.n_evaluated) == (bits(fitted), fitted.n_samples - 25)
    assert bits(distmc.load(tmp_path / "c")) == bits(fitted)


def test_a_checkpoint_made_without_controls_serves_them(fitted, tmp_path):
    simulator = Function(bar, parameters=BAR)
    run(simulator, max_samples=fitted.n_samples, checkpoint=tmp_path / "c")
    resumed = run(simulator, checkpoint=tmp_path / "c", **FITTED)
    assert (bits(resumed), resumed.n_evaluated) == (bits(fitted), 0)


@pytest.mark.parametrize(
    ("name", "mean", "has_rows"), [("version-1-pair", 0.0, True), ("version-1-cells", 1.0, False)]
)
def test_a_first_format_checkpoint_serves_them_where_it_has_rows(name, mean, has_rows, tmp_path):
    simulator, keywords = RUNS[name]
    path = shutil.copy(ROOT / "tests" / "fixtures" / f"{name}.sqlite", tmp_path)
    keywords = keywords | {"controls": {1: mean}}
    resumed = run(simulator, checkpoint=path, accept_changed=True, **keywords)
    fresh = run(simulator, **keywords)
    assert np.array_equal(resumed.interval, fresh.interval)
    assert resumed.n_evaluated < 100 if has_rows else resumed.n_evaluated == fresh.n_evaluated


@pytest.mark.parametrize("method", ["sequential", "two-stage", "clt"])
def test_a_known_mean_serves_every_method_and_is_only_reported(method):
    result = run(growths, method=method, controls={"x": 0.5}, abs_tol=0.002)
    assert abs(result.mean["y"] - GROWTH_MEAN) < 0.002
    assert result.n_samples < result.gain["n_without"] / 10
    assert result.interval[1]["x"] == math.inf
    assert "report only" in str(result)
    assert result.guaranteed == (method != "clt")


def test_each_output_has_its_own_fit_and_idle_controls_do_no_harm():
    Row = collections.namedtuple("Row", "a b c d e u v twice fixed")

    @distmc.vectorized(batch=200)
    def outputs(rng, n):
        u, v, noise = rng.standard_normal((3, n))
        return Row(u + noise / 10, v, u - v, 3 * u, noise / 10, u, v, 2 * u, np.full(n, 0.1))

    result = run(outputs, controls={"u": 0, "v": 0, "twice": 0, "fixed": 0.1}, abs_tol=0.01)
    assert all(covers(result, 0, output) for output in range(5))
    assert [output["terms"] for output in result.gain["outputs"]] == [1, 1, 2, 1, 0]
    assert result.n_samples < 3000


def test_bounded_covers_a_residual_beyond_the_outputs_limits():
    @distmc.vectorized(batch=500)
    def events(rng, n):
        u = rng.random(n)
        return {"y": u < 0.3, "x": u < 0.31}

    result = run(events, method=Bounded(0, 1), controls={"x": 0.31}, abs_tol=0.004)
    assert covers(result, 0.3)
    assert result.assumption == "samples lie in [0, 1] and the stated means are exact"
    assert result.n_samples < result.gain["n_without"] / 4


def test_a_stated_mean_that_its_samples_refute_is_a_doubt():
    result = run(growths, controls={"x": 0.55}, abs_tol=0.005)
    assert not result.guaranteed
    assert "output 'x', was stated as 0.55" in result.doubts[0]


def test_a_stated_mean_with_too_few_digits_gets_a_warning():
    def shifted(rng):
        x = rng.normal(5.9134)
        return {"y": 2 * x, "x": x}

    assert "a further 0.009" in run(shifted, controls={"x": 5.91}, abs_tol=0.005).warnings[0]
    assert run(shifted, controls={"x": 5.9134}, abs_tol=0.005).warnings == ()


def test_the_kurtosis_check_looks_at_the_residual():
    @distmc.vectorized(batch=2000)
    def spiked(rng, n):
        x = rng.standard_normal(n)
        return {"y": x + (rng.random(n) < 0.002), "x": x}

    result = run(spiked, controls={"x": 0}, abs_tol=0.002)
    assert result.kurtosis["y"] > 100
    assert "kurtosis of the residual" in result.doubts[0]


def test_a_perfect_fit_still_takes_runs_enough_to_meet_a_rare_jump():
    line = run(Integrand(lambda x: x[:, 0], 1), controls="parameters", abs_tol=0.0005)
    assert line.n_samples == pytest.approx(3 * line.std / 0.0005, rel=0.3)
    budgeted = run(Integrand(lambda x: x[:, 0], 1), controls="parameters", max_samples=1000)
    assert budgeted.half_width == pytest.approx(3 * budgeted.std / 1000, rel=0.4)
    stepped = Integrand(lambda x: x[:, 0] + 0.3 * (x[:, 0] > 0.997), 1)
    result = run(stepped, controls="parameters", abs_tol=0.0005, max_samples=3000)
    assert "kurtosis of the residual" in result.doubts[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_control_that_is_the_model_without_its_rare_cap_misleads_no_run(seed):
    @distmc.vectorized(batch=1000)
    def capped(rng, n):
        x = rng.exponential(size=n)
        return {"y": np.minimum(x, 6), "x": x}

    result = run(capped, controls={"x": 1}, abs_tol=0.0007, max_samples=8000, seed=seed)
    assert "kurtosis of the residual" in result.doubts[0]


def test_a_budget_includes_the_pilot_and_a_small_one_goes_without():
    result = run(growths, controls={"x": 0.5}, max_samples=1500)
    assert (result.n_samples, result.status) == (1500, "max_samples")
    assert covers(result, GROWTH_MEAN)
    assert result.half_width["y"] < run(growths, max_samples=1500).half_width["y"] / 4
    assert "no room for a pilot" in run(growths, controls={"x": 0.5}, max_samples=50).warnings[0]


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**600])
def test_the_scale_of_the_output_does_not_matter(scale):
    scaled = Integrand(lambda x: scale * x[:, 0] ** 2, 1)
    result = run(scaled, controls="parameters", rel_tol=0.01)
    assert covers(result, scale / 3)
    assert result.n_samples < 700


def test_constants_derived_values_words_and_tables_are_handled():
    parameters = {
        ("kind", "size"): [("a", 1), ("b", 2), ("c", 6)],
        "count": stats.poisson(3),
        "tilt": stats.Normal(mu=1, sigma=2),
        "k": 2,
    }
    model = Function(
        lambda rng, size, count, tilt, k: k * size * count + tilt, parameters=parameters
    )
    result = run(model, controls="parameters", rel_tol=0.01)
    assert covers(result, 19)
    assert result.n_samples < 1000


def test_a_parameter_that_is_left_out_is_named_and_causes_no_bias():
    model = Function(lambda rng, x: x, parameters={"x": stats.poisson(3, loc=-2.5)})
    result = run(model, controls="parameters", abs_tol=1)
    assert "'x' is not used as a control" in result.warnings[0]
    assert result.gain["outputs"][0]["terms"] == 0


def test_a_sweeps_differences_take_controls():
    def scaled(rng, k):
        row = growth(rng)
        return row | {"y": k * row["y"]}

    scenarios = {"a": {"k": 1}, "b": {"k": 2}}
    keywords = {"baseline": "a", "seed": 7, "workers": 0, "audit": False, "controls": {"x": 0.5}}
    difference = distmc.sweep(scaled, scenarios, abs_tol=0.02, **keywords).differences["b"]
    assert covers(difference, GROWTH_MEAN)
    assert difference.n_samples < 1000


def test_a_long_run_hears_once_that_controls_would_cut_it():
    keywords = {"rel_tol": 0.001, "max_samples": 300, "seed": 7, "workers": 0, "audit": False}
    with warnings.catch_warnings(record=True, action="always", category=DistmcWarning) as caught:
        result = distmc.estimate(Function(bar, parameters=BAR), **keywords)
    assert sum("controls='parameters'" in str(each.message) for each in caught) == 1
    assert result.gain is None
    noisy = Function(lambda rng, load, area: rng.normal(load, 3), parameters=BAR)
    for quiet in run(noisy, **keywords), run(RATIO, rel_tol=0.05):
        assert not any("controls" in warning for warning in quiet.warnings)


@pytest.mark.parametrize(
    ("simulator", "keywords", "message"),
    [
        (growth, KNOWN | {"on_failure": "skip"}, "no longer has its known mean"),
        (RATIO, FITTED | {"method": Bounded(0, 20)}, "has no known limits"),
        (growth, KNOWN | {"method": Bounded({"y": 1}, {"y": 3})}, "has no known limits"),
        (growth, KNOWN | {"method": Bounded(0, 3), "controls": {"x": 4}}, "outside its limits"),
        (RATIO, FITTED | {"method": "sobol"}, "need independent samples"),
        (RATIO, FITTED | {"method": "lattice"}, "need independent samples"),
        (growth, KNOWN | {"controls": {"xx": 0.5}}, "unknown output, 'xx'; did you mean 'x'"),
        (growth, KNOWN | {"controls": {"x": 0.5, "y": 1.7}}, "nothing to estimate"),
        (growth, KNOWN | {"controls": {"x": math.nan}}, "must be finite"),
        (growth, KNOWN | {"controls": {}}, "controls is empty"),
        (growth, KNOWN | {"controls": "x"}, "must be 'parameters' or a dict"),
        (lambda rng: rng.random(), KNOWN, "must be another output"),
        (growth, FITTED, "growth has none"),
        (Function(bar, parameters={"load": 1, "area": 2}), FITTED, "bar has none"),
        (Function(lambda rng, w: 1, parameters={("w",): ["a", "b"]}), FITTED, "unlike 'w'"),
    ],
)
def test_what_cannot_be_guaranteed_is_refused(simulator, keywords, message):
    with pytest.raises(ValueError, match=message):
        run(simulator, **keywords)
