"""Sweeps: their claims, their pairing, and what they refuse."""

import csv
import json
import math
import pickle
import statistics
import sys
import warnings
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distmc
from distmc import DistmcWarning, SimulatorError
from distmc.samples import stream
from distmc.studies import readers
from support.runs import bits, index_of

ABC = {"a": {"scale": 1}, "b": {"scale": 1.5}, "c": {"scale": 0.2}}
QUICK = {"seed": 7, "workers": 0, "audit": False}


def wait(rng, scale=1.0):
    return scale * rng.exponential()


def sweep(simulator=wait, scenarios=ABC, **keywords):
    aim = {} if keywords.keys() & {"rel_tol", "max_samples", "max_time"} else {"abs_tol": 0.1}
    return distmc.sweep(simulator, scenarios, **QUICK | aim | keywords)


def rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_without_a_baseline_each_scenario_is_its_own_run_with_a_share_of_alpha():
    study = sweep(abs_tol=0.2, alpha=0.06)
    assert (study.status, study.guaranteed, study.differences) == ("converged", True, {})
    for name, values in ABC.items():
        alone = distmc.estimate(
            lambda rng, values=values: wait(rng, **values), abs_tol=0.2, alpha=0.02, **QUICK
        )
        assert bits(study[name]) == bits(alone)
    assert study["c"].n_samples < study["a"].n_samples < study["b"].n_samples
    assert study.n_samples == study.n_evaluated == sum(each.n_samples for each in study.values())


def test_with_a_baseline_each_difference_is_a_run_on_paired_samples():
    study = sweep(baseline="a")
    for name in "bc":

        def paired(rng, name=name):
            draw = rng.exponential()
            return ABC[name]["scale"] * draw - draw

        alone = distmc.estimate(paired, abs_tol=0.1, alpha=0.025, **QUICK)
        found = study.differences[name]
        assert (found.mean, found.interval) == (alone.mean, alone.interval)
        assert found.n_samples == alone.n_samples == study[name].n_samples
    assert study.verdicts == {"b": "above", "c": "below"}
    assert study.guaranteed
    assert "differences" in study.assumption
    # The baseline is run once, as far as the longest comparison.
    assert study["a"].n_evaluated == max(each.n_samples for each in study.differences.values())
    own = [wait(stream.generator(7, index)) for index in range(study["a"].n_samples)]
    assert study["a"].mean == pytest.approx(statistics.fmean(own), rel=1e-14)
    assert not study["a"].guaranteed
    assert "report only" in str(study["a"])


def test_a_difference_that_may_be_zero_is_undecided_and_one_outside_the_guarantee_has_no_verdict():
    def model(rng, shift=0.0):
        noise = rng.normal(size=2)
        return {"x": noise[int(shift > 0)], "y": noise[0] + shift * rng.random()}

    scenarios = {"now": {}, "new": {"shift": 1.0}}
    study = sweep(model, scenarios, baseline="now", abs_tol={"x": 0.4, "y": math.inf})
    assert study.verdicts == {"new": {"x": "undecided", "y": None}}
    assert "no difference shown" in str(study)


def test_a_scenario_with_no_effect_is_a_doubt_unless_constants_are_allowed():
    scenarios = ABC | {"same": {"scale": 1}}
    with pytest.warns(DistmcWarning, match="'same' minus 'a'.*may have no effect.*allow_constant"):
        doubted = sweep(scenarios=scenarios, baseline="a", abs_tol=0.3)
    assert not doubted.guaranteed
    assert doubted.verdicts == {"b": "above", "c": "below", "same": None}
    assert sweep(scenarios=scenarios, baseline="a", abs_tol=0.3, allow_constant=True).guaranteed


@pytest.mark.parametrize("digits", [17, 6])
def test_a_fixed_effect_with_rounding_noise_is_doubted_like_a_constant(digits):
    def cost(rng, fee, cover):
        return float(f"{fee + 100 * min(rng.exponential(), cover):.{digits}g}")

    # The insurance pays so seldom that no sample shows it.
    scenarios = {"none": {"fee": 0, "cover": 1e9}, "insured": {"fee": 0.123456, "cover": 12}}
    with pytest.warns(DistmcWarning, match="no more than rounding.*allow_constant"):
        study = sweep(cost, scenarios, baseline="none", abs_tol=0.02)
    assert study.differences["insured"].std > 0
    assert (study.guaranteed, study.verdicts) == (False, {"insured": None})
    assert sweep(cost, scenarios, baseline="none", abs_tol=0.02, allow_constant=True).guaranteed


def test_a_tiny_effect_that_varies_is_not_taken_for_rounding():
    study = sweep(wait, {"a": {}, "b": {"scale": 1 + 1e-7}}, baseline="a", rel_tol=0.3)
    assert study.verdicts == {"b": "above"}


def test_bounded_holds_the_samples_to_its_limits_and_bounds_their_differences():
    def event(rng, p):
        return {"lost": rng.random() < p, "cost": 10 + p * rng.random()}

    scenarios = [{"p": 0.3}, {"p": 0.2}]
    method = distmc.Bounded({"lost": 0, "cost": 10}, {"lost": 1, "cost": 11})
    study = sweep(event, scenarios, baseline={"p": 0.3}, abs_tol=0.04, method=method)
    low, high = study.differences["p=0.2"].interval
    assert study.guaranteed
    assert low["lost"] < -0.1 < high["lost"] < 0
    assert low["cost"] < -0.05 < high["cost"] < 0
    with pytest.raises(SimulatorError, match=r"scenario 'p=3'.*outside Bounded's limits \[10"):
        sweep(event, [*scenarios, {"p": 3}], baseline="p=0.3", method=method)


@pytest.mark.parametrize("controls", ["parameters", {"load": 0.5}])
def test_controls_shorten_a_comparison(controls):
    def beam(rng, load, stiffness):
        return {"sag": load / stiffness * (1 + 0.02 * rng.normal()), "load": load}

    model = distmc.Function(beam, parameters={"load": stats.uniform()})
    scenarios = {"steel": {"stiffness": 1}, "wood": {"stiffness": 0.5}}
    tolerance = {"sag": 0.004, "load": math.inf}
    study = sweep(model, scenarios, baseline="steel", abs_tol=tolerance, controls=controls)
    found = study.differences["wood"]
    assert study.guaranteed
    assert found.interval[0]["sag"] < 0.5 < found.interval[1]["sag"]
    assert math.isnan(found.mean["load"]) == isinstance(controls, dict)
    assert found.n_samples < (1.96 * found.std["sag"] / 0.004) ** 2 / 8


def test_under_bounded_a_controls_rare_extreme_widens_the_limits_of_the_differences():
    def model(rng, n, k):
        x = np.where(rng.random(n) < 0.002, -500, rng.uniform(-2, 2, n))
        return {"y": k * np.clip(0.5 + x / 4, 0, 1), "x": x}

    method = distmc.Bounded({"y": 0, "x": -500}, {"y": 1, "x": 2})
    keywords = {"baseline": "k=0", "abs_tol": 0.05, "method": method, "controls": {"x": -1.0}}
    for seed in range(6):
        with warnings.catch_warnings(action="ignore"):
            study = sweep(
                distmc.vectorized(model, batch=50),
                [{"k": 0}, {"k": 1}],
                seed=seed,
                max_samples=1000,
                **keywords,
            )
        low, high = study.differences["k=1"].interval
        assert low["y"] < 0.499 < high["y"]


def test_a_pair_is_skipped_if_either_sample_fails_even_at_the_very_start():
    def model(rng, gap):
        index = index_of(rng)
        return math.nan if index % gap == 0 or (gap == 5 and index < 30) else gap * rng.random()

    with pytest.warns(
        DistmcWarning, match="'gap=3' minus 'gap=5'.*pairs in which both runs succeed"
    ):
        study = sweep(
            model, [{"gap": 5}, {"gap": 3}], baseline="gap=5", max_samples=900, on_failure="skip"
        )
    kept = [index for index in range(30, 900) if index % 3 and index % 5]
    assert study.differences["gap=3"].n_failed == 900 - len(kept)
    assert study["gap=3"].n_failed == 300
    assert "the difference is of the pairs in which both runs succeed" in str(study)
    spread = statistics.stdev(2 * stream.generator(7, index).random() for index in kept)
    assert study.differences["gap=3"].std == pytest.approx(spread)


def test_the_baseline_waits_when_its_unpaired_rows_take_too_much_memory(monkeypatch, study_bits):
    roomy = sweep(baseline="b", abs_tol=0.3)
    monkeypatch.setattr(readers, "_MAX_BASELINE_BYTES", 1)
    assert study_bits(sweep(baseline="b", abs_tol=0.3)) == study_bits(roomy)


def test_a_budget_is_for_each_scenario_and_one_warning_names_those_that_it_cut_short():
    with pytest.warns(DistmcWarning):
        study = sweep(abs_tol=0.1, max_samples=1000)
    assert [each.status for each in study.values()] == ["max_samples", "max_samples", "converged"]
    (warning,) = [each for each in study.warnings if "ended" in each]
    assert "was met for 'a', 'b': that needs about" in warning
    assert (study.status, study["a"].n_samples) == ("max_samples", 1000)


def test_outputs_in_another_order_are_paired_by_name():
    def model(rng, flip):
        outputs = {"x": rng.random() * (1 + flip), "y": 5 + rng.random() * (1 - flip / 2)}
        return dict(reversed(outputs.items())) if flip else outputs

    study = sweep(model, {1: {"flip": 0}, 2: {"flip": 1}}, baseline=1)
    assert study.differences[2].mean == pytest.approx({"x": 0.5, "y": -0.25}, abs=0.1)


def test_a_command_gets_the_values_as_placeholders_and_the_same_seeds(tmp_path):
    command = distmc.Command(["echo", "{beds}.{seed}"])
    with pytest.warns(DistmcWarning):
        sweep(command, [{"beds": 2}, {"beds": 3}], max_samples=3, samples=tmp_path / "runs.csv")
    table = sorted(rows(tmp_path / "runs.csv"), key=lambda row: (row["index"], row["scenario"]))
    assert [row["scenario"] for row in table] == ["beds=2", "beds=3"] * 3
    assert [row["seed"] for row in table[::2]] == [row["seed"] for row in table[1::2]]
    assert all(float(row["value"]) == float(f"{row['beds']}.{row['seed']}") for row in table)


def test_a_failure_names_its_scenario_and_its_hint_replays_it():
    def model(rng, limit):
        return value if (value := rng.random()) < limit else math.nan

    with pytest.raises(SimulatorError, match=r"^scenario 'low': sample \d+ ") as caught:
        sweep(model, {"high": {"limit": 1}, "low": {"limit": 0.9}}, baseline="high")
    error = caught.value
    assert (error.scenario, error.result.status, error.result.guaranteed) == (
        "low",
        "failed",
        False,
    )
    call = str(error).splitlines()[-1].removeprefix("Reproduce it with ")
    assert call == f"distmc.replay(model, seed=7, index={error.index}, scenario={{'limit': 0.9}})"
    with pytest.raises(SimulatorError, match="returned nan"):
        distmc.replay(model, seed=7, index=error.index, scenario={"limit": 0.9}, workers=0)


def test_scenarios_with_different_outputs_are_refused_at_their_first_samples():
    def model(rng, names):
        return {name: rng.random() for name in names}

    with pytest.raises(ValueError, match=r"scenario 'b': .*but scenario 'a' returned") as caught:
        sweep(model, {"a": {"names": "xy"}, "b": {"names": "xz"}})
    assert caught.value.index == 0


@pytest.mark.parametrize(
    ("scenarios", "keywords", "message"),
    [
        ({}, {}, "there are no scenarios"),
        (pd.DataFrame({"scale": []}), {}, "there are no scenarios"),
        ([{"scale": 1}, {"scale": 1}], {}, "two scenarios are named 'scale=1'"),
        ({1: {}, "1": {}}, {}, "two scenarios are named '1'"),
        ([{"name": " ", "scale": 1}], {}, "blank name"),
        ({"scale": [1, 2]}, {}, "scenario 'scale' must be a dict of values"),
        ("designs.csv", {}, "scenarios must be a dict like"),
        (ABC, {"baseline": "d"}, "the baseline 'd' is not one of the scenarios: 'a', 'b', 'c'"),
        ({"a": {}}, {"baseline": "a"}, "no other scenario"),
        (ABC | {"d": {"scael": 2}}, {}, "scenario 'd': .* did you mean 'scale'"),
        (({"scale": k} for k in range(10**9)), {}, "at most 1,000 scenarios"),
        (ABC, {"tolerance": 1}, r"sweep\(\) got an unexpected keyword argument 'tolerance'"),
    ],
    ids=range(12),
)
def test_bad_scenarios_are_refused_before_any_sample(scenarios, keywords, message):
    def never(rng, scale=1):
        sys.exit("a sample was drawn")

    with pytest.raises((ValueError, TypeError), match=message):
        sweep(never, scenarios, **keywords)


def test_a_data_frame_names_scenarios_by_a_column_or_its_index_and_keeps_whole_numbers():
    def model(rng, beds, rate=1.0):
        return rate * sum(rng.random() for _ in range(beds))

    frame = pd.DataFrame({"beds": [2, 3], "rate": [None, 0.5]})
    values = [{"beds": 2}, {"beds": 3, "rate": 0.5}]
    for table, names in (
        (frame, ["beds=2", "beds=3, rate=0.5"]),
        (frame.assign(scenario=["x", "y"]), ["x", "y"]),
        (frame.set_axis(["p", "q"]), ["p", "q"]),
    ):
        study = sweep(model, table, abs_tol=1)
        assert study.scenarios == dict(zip(names, values, strict=True))


def test_the_table_has_a_row_for_each_output_of_each_scenario_and_names_stay_text(tmp_path):
    def model(rng, alpha):
        return {"x": alpha * rng.random(), "y": np.full(2, -alpha) * rng.random(2)}

    study = sweep(model, {"now": {"alpha": 1}, "=1+1": {"alpha": 2}}, baseline="now")
    frame = study.to_frame()
    row, difference = frame.loc["=1+1", "y[1]"], study.differences["=1+1"]
    assert len(frame) == 6
    assert (row["parameter_alpha"], row["alpha"], row["verdict"]) == (2, 0.05, "below")
    assert row["mean"] == study["=1+1"].mean["y"][1]
    assert row["difference_high"] == difference.interval[1]["y"][1]
    study.save_table(tmp_path / "study.csv")
    assert [row["scenario"] for row in rows(tmp_path / "study.csv")] == ["now"] * 3 + ["'=1+1"] * 3
    document = json.loads(json.dumps(study.to_dict(), allow_nan=False))
    assert document["verdicts"] == {"=1+1": {"x": "above", "y[0]": "below", "y[1]": "below"}}
    assert pickle.loads(pickle.dumps(study)).to_dict() == study.to_dict()


@pytest.mark.parametrize("scales", [np.arange(1, 3), [1.0, 2.0]])
def test_a_baseline_is_found_by_equal_values_of_another_type(scales):
    scenarios = {name: {"scale": scale} for name, scale in zip("ab", scales, strict=True)}
    assert sweep(wait, scenarios, baseline={"scale": 2}, abs_tol=1).baseline == "b"


def test_an_empty_cell_of_any_type_gives_no_value():
    frame = pd.DataFrame(
        {"start": pd.to_datetime(["2024-01-01", None]), "beds": pd.array([2, None], "Int64")}
    )
    study = sweep(lambda rng, start=None, beds=1: rng.random(), frame, abs_tol=1)
    assert list(study.scenarios.values()) == [{"start": "2024-01-01 00:00:00", "beds": 2}, {}]


def test_controls_name_the_scenario_that_leaves_no_parameter_uncertain():
    model = distmc.Function(wait, parameters={"scale": stats.uniform()})
    scenarios = {"drawn": {}, "fixed": {"scale": 1}}
    with pytest.raises(ValueError, match="none is left in 'fixed'"):
        sweep(model, scenarios, controls="parameters")
    study = sweep(model, scenarios, controls="parameters", baseline="fixed", abs_tol=0.2)
    assert study.differences["drawn"].mean == pytest.approx(-0.5, abs=0.2)


def test_the_verdicts_of_a_named_tuple_keep_its_names():
    pair = namedtuple("pair", "gain loss")
    study = sweep(lambda rng, scale: pair(u := scale * rng.random(), -u), baseline="a")
    assert (study.verdicts["b"].gain, study.verdicts["b"]["loss"]) == ("above", "below")
