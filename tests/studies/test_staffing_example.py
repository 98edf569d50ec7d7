import runpy
from pathlib import Path

import distmc

EXAMPLE = Path(__file__).parents[2] / "examples" / "staffing.py"


def test_the_example_finds_the_known_differences():
    example = runpy.run_path(str(EXAMPLE))
    staffing, truth = example["STAFFING"], example["true_mean_wait"]
    study = distmc.sweep(
        example["mean_wait"], staffing, baseline="now", abs_tol=0.2, seed=1, workers=0, audit=False
    )
    assert study.verdicts == {"fewer": "above", "more": "below"}
    for name, result in study.differences.items():
        difference = truth(**staffing[name]) - truth(**staffing["now"])
        assert result.interval[0] < difference < result.interval[1]
        assert abs(result.mean - difference) < 4 * result.std_error
