"""`estimate` in the calling thread, where the whole engine but Dask is at work."""

import json
import math
import pickle
import random
import threading
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import distmc
from distmc import DistmcWarning, SimulatorError
from distmc.samples import stream
from support.runs import bits, index_of, samples

SMALL_TWO_STAGE = distmc.TwoStage(kurtosis_max=15)


def run(simulator, **keywords):
    return distmc.estimate(simulator, **{"seed": 7, "workers": 0, **keywords})


def exact_mean(values):
    return float(sum(map(Fraction, values)) / len(values))


@pytest.mark.parametrize("method", [None, SMALL_TWO_STAGE])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_mean_is_the_correctly_rounded_mean_of_the_samples_after_the_pilot(method, offset):
    def simulator(rng):
        return offset + rng.exponential()

    result = run(simulator, abs_tol=0.1, method=method)
    values = samples(simulator, 7, 0, result.n_samples)
    assert result.n_pilot < result.n_samples == result.n_evaluated
    assert bool(result.n_pilot) == (method is not None)
    assert result.mean == exact_mean(values[result.n_pilot :])
    assert result.interval[0] < offset + 1 < result.interval[1]
    assert (result.status, result.guaranteed, result.warnings) == ("converged", True, ())
    assert result.half_width <= 0.1
    assert result.std == pytest.approx(np.std(values, ddof=1))
    assert result.extremes == (min(values), max(values), np.argmin(values), np.argmax(values))
    assert sum(result.histogram.counts) == result.n_samples


@pytest.mark.parametrize("batch", [None, 7, 5000])
@pytest.mark.parametrize("method", [None, SMALL_TWO_STAGE])
def test_a_vectorized_simulator_is_called_once_for_each_whole_cell(batch, method):
    cells = []

    def simulator(rng, n):
        cells.append((index_of(rng), rng.exponential(size=n)))
        return cells[-1][1]

    result = run(distmc.vectorized(simulator, batch), abs_tol=0.05, method=method)
    values = np.concatenate([cell for _, cell in cells])
    assert result.mean == exact_mean(values[result.n_pilot : result.n_samples].tolist())
    assert [number for number, _ in cells] == list(range(len(cells)))
    assert result.n_evaluated == len(values) == stream.Cells(batch).cell(result.n_samples - 1).stop


@pytest.mark.parametrize("scale", [1e300, 1e-300])
@pytest.mark.parametrize("method", [None, SMALL_TWO_STAGE])
def test_the_answer_scales_with_the_values(scale, method):
    def scaled_by(factor):
        simulator = distmc.vectorized(lambda rng, n: factor * rng.uniform(1, 3, n))
        return run(simulator, abs_tol=0.02 * factor, method=method)

    plain, scaled = scaled_by(1), scaled_by(scale)
    assert (scaled.n_samples, scaled.guaranteed) == (plain.n_samples, True)
    for figure in ("mean", "half_width", "std", "std_error"):
        assert getattr(scaled, figure) / scale == pytest.approx(getattr(plain, figure))


@pytest.mark.parametrize("method", [None, SMALL_TWO_STAGE])
def test_a_constant_simulator_gives_its_value_without_a_guarantee(method):
    with pytest.warns(DistmcWarning):
        result = run(lambda rng: 0.1, abs_tol=0.01, method=method)
    assert (result.mean, result.std, result.guaranteed) == (0.1, 0, False)
    assert result.status == "converged"


@pytest.mark.parametrize("method", [None, distmc.TwoStage(kurtosis_max=10, floor=False)])
def test_a_tolerance_far_above_the_spread_is_met_at_once(method):
    result = run(lambda rng: rng.random(), abs_tol=1e12, method=method)
    assert result.guaranteed
    assert result.interval[0] < 0.5 < result.interval[1]
    assert result.n_samples < 1200


@pytest.mark.parametrize(
    "kind", [bool, int, np.float32, np.int8, np.bool_, np.array, Fraction, Decimal]
)
def test_any_kind_of_real_number_is_a_sample(kind):
    result = run(lambda rng: kind(int(rng.integers(2))), abs_tol=0.2)
    assert bits(result) == bits(run(lambda rng: float(rng.integers(2)), abs_tol=0.2))


def test_named_outputs_have_their_own_tolerances_and_may_be_only_reported():
    def simulator(rng):
        values = {"a": rng.random(), "b": 10 + rng.normal(), "wild": rng.standard_cauchy()}
        return dict(reversed(values.items())) if index_of(rng) % 2 else values

    result = run(simulator, abs_tol={"a": 0.03, "wild": math.inf}, rel_tol={"b": 0.01})
    assert list(result.mean) == ["a", "b", "wild"]
    assert result.guaranteed
    assert result.half_width["a"] <= 0.03
    assert result.half_width["b"] <= 0.1
    assert (result.interval[0]["wild"], result.interval[1]["wild"]) == (-math.inf, math.inf)
    wild = [row["wild"] for row in samples(simulator, 7, result.n_pilot, result.n_samples)]
    assert result.mean["wild"] == exact_mean(wild)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["half_width"]["wild"] is None


def test_vectorized_arrays_and_dicts_give_the_same_figures_in_their_own_shape():
    as_array = run(distmc.vectorized(lambda rng, n: rng.random((2, n)).T), abs_tol=[0.01, 0.02])
    as_dict = run(
        distmc.vectorized(lambda rng, n: dict(zip("xy", rng.random((2, n)), strict=True))),
        abs_tol={"x": 0.01, "y": 0.02},
    )
    assert as_array.mean.tolist() == list(as_dict.mean.values())
    assert as_array.half_width.tolist() == list(as_dict.half_width.values())
    assert np.all(abs(as_array.mean - 0.5) <= as_array.half_width)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"abs_tol": {"a": 1, "c": 1}}, "abs_tol names an unknown output, 'c'"),
        ({"abs_tol": {"a": 1}}, "output 'b' has no tolerance"),
        ({"abs_tol": [1, 1]}, "abs_tol is an array of length 2"),
        ({"abs_tol": 1, "method": distmc.Bounded({"a": 0}, 1)}, "low lacks the output 'b'"),
    ],
)
def test_settings_that_do_not_fit_the_outputs_name_the_sample_and_the_output(keywords, message):
    with pytest.raises(
        SimulatorError, match=f"sample 0 returned a dict .* but {message}"
    ) as caught:
        run(lambda rng: {"a": rng.random(), "b": rng.random()}, **keywords)
    assert isinstance(caught.value, ValueError)


def test_a_spent_budget_gives_the_interval_so_far_and_what_is_still_needed():
    with pytest.warns(DistmcWarning) as caught:
        result = run(lambda rng: rng.normal(), abs_tol=0.001, max_samples=5000)
    assert (result.status, result.n_samples, result.guaranteed) == ("max_samples", 5000, True)
    assert result.interval[0] < 0 < result.interval[1] < 0.1
    assert f"about {result.n_forecast - 5000:,} more samples" in result.warnings[-1]
    assert tuple(str(warning.message) for warning in caught) == result.warnings
    assert {warning.filename for warning in caught} == {__file__}


def test_a_budget_with_no_tolerance_is_spent_without_a_warning():
    result = run(lambda rng: rng.normal(), max_samples=2000)
    assert (result.status, result.n_samples, result.warnings) == ("max_samples", 2000, ())
    assert result.guaranteed


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first = run(lambda rng: rng.random(), abs_tol=0.1, seed=None)
    assert 0 <= first.seed < 2**53
    assert bits(run(lambda rng: rng.random(), abs_tol=0.1, seed=first.seed)) == bits(first)


def test_the_range_of_integer_seeds_caps_the_budget():
    seeds = []

    @distmc.seeded(seed_range=(1, 600))
    def simulator(seed):
        seeds.append(seed)
        return random.Random(seed).random()

    with pytest.warns(DistmcWarning):
        result = run(simulator, abs_tol=1e-4)
    assert "the 600 samples that the simulator can give" in result.warnings[-1]
    assert sorted(seeds) == list(range(1, 601))
    assert {type(seed) for seed in seeds} == {int}


def test_the_calling_thread_runs_the_samples_and_keeps_its_global_generators():
    threads = set()

    def simulator(rng):
        threads.add(threading.current_thread())
        return random.random() + np.random.random()

    before = random.getstate(), pickle.dumps(np.random.get_state())
    assert run(simulator, abs_tol=0.1).guaranteed
    assert (random.getstate(), pickle.dumps(np.random.get_state())) == before
    assert threads == {threading.current_thread()}


def test_an_interrupt_in_the_simulator_gives_the_interval_so_far():
    def simulator(rng):
        if index_of(rng) == 1500:
            raise KeyboardInterrupt
        return rng.random()

    with pytest.warns(DistmcWarning), pytest.raises(distmc.Interrupted) as caught:
        run(simulator, abs_tol=1e-7)
    result = caught.value.result
    assert isinstance(caught.value, KeyboardInterrupt)
    assert (result.status, result.guaranteed) == ("cancelled", True)
    assert result.n_samples == 1500


def test_results_and_errors_can_be_pickled():
    with pytest.raises(SimulatorError) as caught:
        run(lambda rng: rng.random() if index_of(rng) < 20 else None, abs_tol=0.1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.index, error.seed) == (str(caught.value), 20, 7)
    assert bits(error.result) == bits(caught.value.result)


def test_labelled_values_are_read_by_label_and_not_by_position():
    def shares(rng):
        return pd.Series(rng.permutation(list("aaab"))).value_counts(sort=False) + rng.random()

    assert run(shares, abs_tol=0.1).mean == pytest.approx({"a": 3.5, "b": 1.5}, abs=0.1)
    table = distmc.vectorized(
        lambda rng, n: pd.DataFrame({"x": rng.random(n), "y": rng.random(n) + 2})
    )
    assert run(table, abs_tol=0.1).mean == pytest.approx({"x": 0.5, "y": 2.5}, abs=0.1)
