import json

import numpy as np
import pytest

import distmc
from support.fewer import BAR, bar, compounded, growths, run

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


def plan(simulator, **options):
    return distmc.plan(simulator, **{"seed": 1, "workers": 0, "pilot_time": 1000, **options})


def test_a_simulator_with_parameters_is_priced_with_controls_and_without():
    model, aim = distmc.Function(bar, parameters=BAR), {"rel_tol": 0.001, "pilot_samples": 300}
    without, controlled = plan(model, **aim), plan(model, controls="parameters", **aim)
    assert without.alternatives[1].n_samples == controlled.n_samples < 1000
    assert controlled.alternatives[1].n_samples == without.n_samples > 200_000
    assert "sequential with controls" in str(without)
    assert json.loads(json.dumps(controlled.to_dict(), allow_nan=False))["gain"]["outputs"]


def test_a_known_mean_is_priced_within_a_fifth_and_checked():
    aim = {"abs_tol": 0.002, "controls": {"x": 0.5}}
    model = distmc.vectorized(growths.function)
    made = plan(model, pilot_samples=2000, **aim)
    assert made.n_samples == pytest.approx(run(model, **aim).n_samples, rel=0.2)
    wrong = plan(growths, pilot_samples=2000, abs_tol=0.002, controls={"x": 0.6})
    assert "was stated as 0.6" in wrong.warnings[0]


def test_levels_are_priced_within_a_third_and_timed():
    levels = [distmc.vectorized(compounded(steps), batch=2000) for steps in (16, 128)]
    model = distmc.multilevel(levels, costs=[1, 64])
    made = plan(model, abs_tol=0.002, pilot_samples=4000)
    runs = [level["runs"] for level in made.gain["levels"]]
    used = run(model, abs_tol=0.002).n_calls
    assert np.dot(runs, [1, 64]) == pytest.approx(np.dot(used, [1, 64]), rel=1 / 3)
    seconds = [level["seconds"] for level in made.gain["levels"]]
    assert made.core_hours == pytest.approx(np.dot(runs, seconds) / 3600)
    assert made.alternatives[1].n_samples > 10 * runs[1]
    assert "As measured, costs=[1, " in str(
        plan(distmc.multilevel(levels), abs_tol=0.1, pilot_samples=50)
    )


def test_controls_cannot_be_priced_from_figures():
    with pytest.raises(ValueError, match="does not follow from std"):
        distmc.plan(std=1, abs_tol=0.1, controls="parameters")
