"""Studies give the same bits anywhere, and pay for no sample twice."""

import json
import signal
import subprocess
import sys

import pytest

import distmc
from support.runs import write

ABC = {"a": {"scale": 1}, "b": {"scale": 1.5}, "c": {"scale": 0.2}}
QUICK = {"seed": 7, "workers": 0, "audit": False}


def wait(rng, scale=1.0):
    return scale * rng.exponential()


waits = distmc.vectorized(lambda rng, n, scale=1: 1e6 + scale * rng.exponential(size=n), batch=150)


STUDIES = {
    "paired": (distmc.sweep, wait, ABC, {"baseline": "b", "abs_tol": 0.2}),
    "paired cells": (distmc.sweep, waits, ABC, {"baseline": "a", "abs_tol": 0.03}),
    "two-stage cells": (
        distmc.sweep,
        waits,
        ABC,
        {"baseline": "a", "abs_tol": 0.1, "method": distmc.TwoStage(kurtosis_max=12)},
    ),
    "quantiles": (distmc.quantile, wait, [0.5, 0.9], {"rel_tol": 0.15}),
    "quantile cells": (distmc.quantile, waits, 0.99, {"abs_tol": 0.05}),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_cluster_and_a_checkpoint_give_the_same_bits(name, remote, tmp_path, study_bits):
    function, *arguments, keywords = STUDIES[name]
    keywords = keywords | {"seed": 7, "audit": False}
    inline = function(*arguments, **keywords, workers=0)
    keywords["checkpoint"] = tmp_path / "run.sqlite"
    spread = function(*arguments, **keywords, client=remote.address)
    assert distmc.load(keywords["checkpoint"]).to_dict() == spread.to_dict()
    again = function(*arguments, **keywords, workers=0)
    assert study_bits(inline) == study_bits(spread) == study_bits(again)
    assert inline.guaranteed
    assert again.n_evaluated == 0


def test_adding_a_scenario_pays_only_for_what_is_missing(tmp_path, study_bits):
    keywords = QUICK | {"baseline": "a", "abs_tol": 0.15}
    first = distmc.sweep(
        wait, {"a": ABC["a"], "old": ABC["b"]}, checkpoint=tmp_path / "c", **keywords
    )
    grown = dict(reversed(ABC.items()))  # Stored samples follow the values, not the name or place.
    second = distmc.sweep(wait, grown, checkpoint=tmp_path / "c", **keywords)
    assert second.n_evaluated == second.n_samples - first.n_samples
    assert second["b"].n_evaluated == second["b"].n_samples - first["old"].n_samples
    assert study_bits(second) == study_bits(distmc.sweep(wait, grown, **keywords))


def test_a_quantile_and_a_sweep_use_the_rows_that_a_mean_left(tmp_path, study_bits):
    keywords = QUICK | {"max_samples": 900}
    distmc.estimate(wait, checkpoint=tmp_path / "c", **keywords)
    found = distmc.quantile(wait, 0.9, checkpoint=tmp_path / "c", **keywords)
    assert found.n_evaluated == 0
    assert study_bits(found) == study_bits(distmc.quantile(wait, 0.9, **keywords))
    study = distmc.sweep(wait, [{}, {"scale": 2}], checkpoint=tmp_path / "c", **keywords)
    assert [result.n_evaluated for result in study.values()] == [0, 900]


def test_names_of_any_kind_come_back_from_a_checkpoint(tmp_path):
    scenarios = {1: {"scale": 1}, ("x", 2.5): {"scale": 2}}
    distmc.sweep(wait, scenarios, baseline=1, abs_tol=0.5, checkpoint=tmp_path / "c", **QUICK)
    study = distmc.load(tmp_path / "c")
    assert (study.scenarios, study.baseline) == (scenarios, 1)
    assert study.verdicts == {("x", 2.5): "above"}


KILLED = """
    import json, os, signal, sqlite3, sys, time
    import distmc

    def is_stored():
        with sqlite3.connect(os.environ["FILE"]) as database:
            return database.execute("SELECT max(stop) > 150 FROM pieces").fetchone()[0]

    def wait(rng, scale=1.0):
        if "KILL" in os.environ and rng.bit_generator.seed_seq.spawn_key[0] > 200:
            os.kill(os.getpid(), signal.SIGKILL) if is_stored() else time.sleep(0.05)
        return scale * rng.exponential()

    for kind in sys.argv[1:]:
        for file in (kind, None):
            os.environ["FILE"] = kind
            keywords = {"abs_tol": 0.2, "seed": 7, "workers": 0, "audit": False, "checkpoint": file}
            if kind == "sweep":
                found = distmc.sweep(wait, [{}, {"scale": 2}], baseline={}, **keywords)
                print(json.dumps([found.n_evaluated, found.differences["scale=2"].interval]))
            else:
                found = distmc.quantile(wait, 0.9, **keywords)
                print(json.dumps([found.n_evaluated, found.interval]))
"""


def test_a_killed_study_resumes_to_the_same_bits(tmp_path, monkeypatch):
    command = [sys.executable, write(tmp_path / "script.py", KILLED)]
    with monkeypatch.context() as patch:
        patch.setenv("KILL", "")
        for kind in ("sweep", "quantile"):
            assert subprocess.run([*command, kind], cwd=tmp_path).returncode == -signal.SIGKILL
            assert distmc.load(tmp_path / kind).status == "running"
    output = subprocess.check_output([*command, "sweep", "quantile"], cwd=tmp_path, text=True)
    runs = list(map(json.loads, output.splitlines()))
    for (resumed, same), (whole, interval) in (runs[:2], runs[2:]):
        assert same == interval
        assert resumed < whole - 150
