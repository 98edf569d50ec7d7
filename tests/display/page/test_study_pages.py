"""What the page and the progress line show of sweeps, quantiles and curves."""

import html
import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distmc
from distmc.display import progress
from distmc.display.page.state import state_of
from support.results import made_up

QUICK = {"seed": 7, "workers": 0, "audit": False}

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


def costs(rng, n, size=1, policy="a"):
    return size * rng.random(n) + (policy == "b")


cost = distmc.vectorized(costs, batch=100)


def overview(outcome, choice="0"):
    state = state_of(outcome)
    json.dumps(state, allow_nan=False)
    changes = state["overviews"][choice]
    (plot,) = (name for name in ("profile", "timeline", "forest") if changes[name]["visible"])
    return plot, {key.removeprefix(f"{plot}."): each for key, each in changes.items()}


def test_differences_are_drawn_against_the_varied_number_with_the_baseline_at_zero():
    scenarios = [{"size": size} for size in (8, 2, 4)]
    study = distmc.sweep(cost, scenarios, baseline="size=4", abs_tol=0.5, **QUICK)
    plot, shown = overview(study)
    means, intervals = shown["means"]["data"], shown["intervals"]["data"]
    assert (plot, shown["x.axis"]["axis_label"], means["x"]) == ("profile", "size", [2, 4, 8])
    assert means["y"] == [study.differences["size=2"].mean, 0, study.differences["size=8"].mean]
    assert (intervals["y0"][2], intervals["y1"][2]) == study.differences["size=8"].interval
    assert overview(study, "1")[1]["means"]["data"]["y"][1] == study["size=4"].mean
    headline = state_of(study)["page"]["headline"]["text"]
    assert "Shown to be above size=4: size=8.\nShown to be below size=4: size=2." in headline


def test_a_grid_has_a_line_for_each_group_and_other_scenarios_go_by_name():
    grid = [{"size": size, "policy": policy} for size in (1, 2, 3) for policy in "ab"]
    _, shown = overview(distmc.sweep(cost, grid, abs_tol=1, **QUICK))
    assert shown["lines"]["data"]["xs"] == [[1, 2, 3]] * 2
    assert "policy=b" in shown["caption"]["text"]
    study = distmc.sweep(cost, {"now": {}, "new": {"policy": "b"}}, abs_tol=1, **QUICK)
    plot, shown = overview(study)
    assert (plot, shown["names"]["data"]["name"]) == ("forest", ["now", "new"])
    assert shown["means"]["data"]["x"] == [study["now"].mean, study["new"].mean]


@pytest.mark.parametrize("dates", [False, True])
def test_a_labelled_curve_is_a_band_along_its_index(dates):
    index = pd.Index([0.5, 4, 1, 2], name="hour")
    index = pd.to_datetime(index * 1000, unit="ms") if dates else index
    found = distmc.quantile(
        lambda rng: pd.Series(rng.random(4), index=index), [0.2, 0.8], max_samples=40, **QUICK
    )
    plot, shown = overview(found)
    assert (plot, shown["x.axis"]["axis_label"]) == ("timeline" if dates else "profile", "hour")
    xs = np.array([0.5, 1, 2, 4, 4, 2, 1, 0.5]) * (1000 if dates else 1)
    assert shown["bands"]["data"]["xs"] == [xs.tolist()] * 2
    low, high = (found.layout.row(side[1]) for side in found.interval)
    assert shown["bands"]["data"]["ys"][1][3:5] == [low[1], high[1]]


def test_one_limit_of_a_quantile_is_never_shown_as_two():
    found = distmc.quantile(cost, 0.95, side="upper", max_samples=59, **QUICK)
    headline = state_of(found)["page"]["headline"]["text"]
    limit = headline.partition("the true quantile is at most ")[2].partition(". That")[0]
    assert found.interval[1] <= float(limit) < found.interval[1] + 1e-3
    assert not any("±" in each for each in (headline, str(found), found._repr_html_()))


def test_the_call_on_the_page_repeats_a_study():
    model = distmc.Function(
        lambda rng, x, k: {"y": k * x + 0.1 * k * rng.random(), "fixed": 1},
        parameters={"x": stats.uniform()},
    )
    keywords = {"controls": "parameters", "allow_constant": True, "max_samples": 2000}
    for outcome in (
        distmc.sweep(model, [{"k": 1}, {"k": 2}], baseline="k=1", abs_tol=0.1, **keywords, **QUICK),
        distmc.quantile(cost, [0.1, 0.5], side="lower", abs_tol=0.1, **QUICK),
    ):
        state = state_of(outcome)
        code = state["page"]["repetition"]["text"].partition("<pre>")[2].partition("</pre>")[0]
        code = html.unescape(code).removesuffix(")") + "workers=0, audit=False)"
        simulator = model if outcome.kind == "study" else cost
        assert str(eval(code, {"distmc": distmc, "simulator": simulator})) == str(outcome)
        if outcome.kind == "study":
            assert "0 to 1" in state["page"]["parameters"]["text"]
            assert "variance removed" in state["outputs"]["0"]["gains"]["text"]


def test_a_command_line_takes_the_place_of_the_call_and_the_audit_is_stated():
    command = "distmc run 'a<b.py:f' --seed 7"
    shown = state_of(made_up(command=command, audited=True, n_audited=8))["page"]["repetition"]
    assert "distmc run &#x27;a&lt;b.py:f&#x27; --seed 7" in shown["text"]
    assert "distmc.estimate" not in shown["text"]
    assert "8 extra runs" in shown["text"]
    assert (
        "no sample was made again" in state_of(made_up(audited=False))["page"]["repetition"]["text"]
    )


def test_progress_counts_all_scenarios_and_names_the_slowest():
    scenarios = [{"size": size} for size in (1, 9, 3)]
    study = distmc.sweep(cost, scenarios, abs_tol=0.1, max_samples=1000, **QUICK)
    assert "1 of 3 scenarios done; size=9: 4." in progress.line(study)
    going = replace(study, _run=replace(study._run, status="running"))
    assert f"{study.n_samples:,} of 3,000 samples" in progress.line(going)


@pytest.mark.parametrize("baseline", [None, "a"])
def test_a_study_that_fails_at_its_first_sample_can_still_be_shown(baseline):
    def broken(rng, **values):
        return math.nan

    keywords = QUICK | {"abs_tol": {"x": 1, "y": 1}}
    for call in (
        lambda: distmc.sweep(broken, {"a": {"k": 1}, "b": {"k": 2}}, baseline=baseline, **keywords),
        lambda: distmc.quantile(broken, [0.1, 0.5], side="upper", **keywords),
    ):
        with pytest.raises(distmc.SimulatorError) as caught:
            call()
        outcome = caught.value.result
        assert str(outcome).startswith("no estimate")
        assert "no estimate yet" in progress.line(outcome)
        assert "No estimate" in outcome._repr_html_()
        assert "No estimate" in json.dumps(state_of(outcome), allow_nan=False)
        assert not outcome.to_frame()["guaranteed"].any()
