import json
import math

import pytest
from scipy import stats

import distmc

QUICK = {"seed": 7, "workers": 0}
SCENARIOS = {"a": {"scale": 1}, "b": {"scale": 1.5}, "c": {"scale": 2}}


noise = distmc.vectorized(lambda rng, n, scale=1: scale * rng.random(n), batch=100)


@pytest.mark.parametrize(
    "keywords", [{}, {"baseline": "a"}, {"baseline": "b", "method": distmc.Bounded(0, 2)}]
)
def test_a_plan_foretells_each_scenarios_samples(keywords):
    keywords = keywords | QUICK | {"abs_tol": 0.01}
    plan = distmc.plan(noise, scenarios=SCENARIOS, pilot_samples=2000, sample_time=36, **keywords)
    study = distmc.sweep(noise, SCENARIOS, audit=False, **keywords)
    taken = {name: result.n_samples for name, result in study.items()}
    assert plan.scenarios == pytest.approx(taken, rel=0.4)
    assert plan.n_samples == sum(plan.scenarios.values())
    assert plan.core_hours == pytest.approx(plan.n_samples / 100)
    assert f"{plan.scenarios['c']:,}" in str(plan)
    assert json.loads(json.dumps(plan.to_dict()))["scenarios"] == plan.scenarios


def test_a_plan_foretells_a_quantiles_samples_and_says_when_the_pilot_is_too_small():
    plan = distmc.plan(noise, quantile=0.9, abs_tol=0.005, pilot_samples=20_000, **QUICK)
    found = distmc.quantile(noise, 0.9, abs_tol=0.005, audit=False, **QUICK)
    assert plan.n_samples == pytest.approx(found.n_samples, rel=0.3)
    with pytest.warns(distmc.DistmcWarning, match="only 2 of the pilot's 250 samples lie beyond"):
        distmc.plan(noise, quantile=0.99, side="upper", abs_tol=0.01, pilot_samples=250, **QUICK)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"baseline": "a"}, "give them too"),
        ({"side": "upper"}, "side is for a quantile"),
        ({"scenarios": SCENARIOS, "quantile": 0.5}, "not both"),
        ({"quantile": 0.5, "std": 1}, "planned from a pilot"),
        ({"quantile": 50}, "strictly between 0 and 1"),
    ],
)
def test_a_plan_refuses_a_question_that_makes_no_sense(keywords, message):
    with pytest.raises(ValueError, match=message):
        distmc.plan(noise, abs_tol=0.1, **keywords)


def square(rng, x, scale):
    return {"y": scale * x * x, "x": x}


@pytest.mark.parametrize(
    "keywords",
    [
        {"controls": "parameters", "abs_tol": 0.01},
        {"controls": "parameters", "abs_tol": {"y": 0.01, "x": math.inf}, "baseline": "a"},
        {"controls": {"x": 0.5}, "abs_tol": 0.02, "baseline": "a", "method": distmc.Bounded(0, 2)},
    ],
)
def test_a_plan_prices_a_sweeps_controls_from_a_pilot_too_short_to_prove_anything(keywords):
    model = distmc.Function(square, parameters={"x": stats.uniform()})
    pair = {"a": {"scale": 1}, "c": {"scale": 2}}
    plan = distmc.plan(model, scenarios=pair, pilot_samples=200, **QUICK, **keywords)
    study = distmc.sweep(model, pair, audit=False, **QUICK, **keywords)
    assert plan.n_samples == pytest.approx(study.n_samples, rel=0.3)
