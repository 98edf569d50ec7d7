"""Each example gives an interval around its known mean."""

import json
import math
import runpy
import shutil
import subprocess

import pytest
from scipy.stats import norm

import distmc
from support import ROOT, require_program
from support.programs import in_process

EXAMPLES = ROOT / "examples"


def run(*args):
    done = in_process("run", *args, "--seed", 1, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["guaranteed"]
    assert not result["warnings"]
    return result


@pytest.mark.parametrize("name", ["waiting_time", "seeded_waiting_time"])
def test_the_mean_wait_in_the_queue_is_one(name):
    model = f"{EXAMPLES}/mm1_queue.py:{name}"
    result = run(model, "--abs-tol", 0.3, "--kurtosis-max", 20, "--workers", 1)
    low, high = result["interval"]
    assert low < 1 < high


def test_the_asian_option_lies_within_the_bounds_that_the_geometric_one_gives():
    model = runpy.run_path(str(EXAMPLES / "asian_option.py"))
    spot, strike, rate, sigma, years, n = (
        model[name] for name in ("SPOT", "STRIKE", "RATE", "VOLATILITY", "YEARS", "DATES")
    )
    # The geometric average G is lognormal, and (G − K)⁺ ≤ (A − K)⁺ ≤ (G − K)⁺ + A − G.
    mean = math.log(spot) + (rate - sigma**2 / 2) * years * (n + 1) / (2 * n)
    std = sigma * math.sqrt(years * (n + 1) * (2 * n + 1) / (6 * n * n))
    geometric, d = math.exp(mean + std**2 / 2), (mean - math.log(strike)) / std
    arithmetic = sum(spot * math.exp(rate * years * k / n) for k in range(1, n + 1)) / n
    call = geometric * norm.cdf(d + std) - strike * norm.cdf(d)
    discount = math.exp(-rate * years)

    low, high = distmc.estimate(model["payoff"], abs_tol=0.03, seed=1, workers=0).interval
    assert discount * call < low < 6.16 < high < discount * (call + arithmetic - geometric)


def test_the_ngspice_divider_gives_the_same_interval_here_and_on_separate_workers(remote, tmp_path):
    require_program("ngspice")
    job = shutil.copytree(EXAMPLES / "divider", tmp_path / "diviseur à deux") / "job.toml"
    here = run(job, "--abs-tol", 0.04, "--workers", 2)
    there = run(job, "--abs-tol", 0.04, "--scheduler", remote.address)
    low, high = here["interval"]
    assert low < math.log(5 / 3) < high
    assert there["interval"] == here["interval"]


def test_the_beam_has_the_deflection_and_stress_of_the_formula(tmp_path):
    folder = shutil.copytree(EXAMPLES / "beam", tmp_path / "beam")
    subprocess.run([require_program("cc"), "-o", "beam", "beam.c"], cwd=folder, check=True)
    low, high = run(folder / "job.toml", "--rel-tol", 0.04, "--kurtosis-max", 10, "--workers", 0)[
        "interval"
    ]
    # 4PL³/(Ebh³) and 6PL/(bh²), with independent P, E and h.
    load, length, width = 1000, 1000, 40
    compliance = math.exp(0.05**2 / 2) / 200e3
    inverse_square, inverse_cube = 1 / (46 * 54), (46**-2 - 54**-2) / 16
    deflection = 4 * load * length**3 * compliance * inverse_cube / width
    assert low["deflection"] < deflection < high["deflection"]
    assert low["stress"] < 6 * load * length * inverse_square / width < high["stress"]
