"""The examples of docs/fewer-runs.md give the answers that it states."""

import json
import runpy
import shutil
import subprocess

import pytest

from support import ROOT, require_program
from support.fewer import covers, run
from support.programs import in_process

EXAMPLES = ROOT / "examples"
HERE = "--workers", 0, "--seed", 7, "--no-audit", "--json"


def test_the_beam_takes_a_few_hundred_runs_with_controls(tmp_path):
    folder = shutil.copytree(EXAMPLES / "beam", tmp_path / "beam")
    subprocess.run([require_program("cc"), "-o", "beam", "beam.c"], cwd=folder, check=True)
    done = in_process("run", folder / "controls.toml", *HERE, "--report", tmp_path / "r.html")
    result = json.loads(done.stdout)
    assert result["guaranteed"]
    assert result["mean"] == pytest.approx({"deflection": 4.057, "stress": 60.39}, rel=0.0012)
    assert result["n_samples"] < 1000
    assert "variance removed" in (tmp_path / "r.html").read_text().lower()


def test_the_geometric_option_controls_the_arithmetic_one():
    example = runpy.run_path(EXAMPLES / "asian_control.py")
    result = run(
        example["payoffs"], abs_tol=0.02, controls={"geometric": example["geometric_price"]()}
    )
    assert covers(result, 6.156)
    assert result.gain["n_without"] > 300 * result.n_samples


def test_the_plate_runs_mostly_on_its_coarsest_mesh(tmp_path):
    folder = shutil.copytree(EXAMPLES / "plate", tmp_path / "plate")
    job = folder / "job.toml"
    job.write_text(job.read_text().replace("= 32", "= 12").replace("= 128", "= 16"))
    result = json.loads(in_process("run", job, *HERE, "--rel-tol", 0.04).stdout)
    assert result["guaranteed"]
    assert result["n_calls"][0] > 2 * result["n_calls"][2]
