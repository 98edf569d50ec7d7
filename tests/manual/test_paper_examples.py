import gc
import runpy
import sys

import numpy as np
import pytest
from scipy import integrate

import distmc
from support import ROOT

PAPERS = ROOT / "examples" / "papers"


@pytest.fixture(scope="module")
def problems():
    return runpy.run_path(PAPERS / "problems.py")


@pytest.fixture
def table(monkeypatch, capsys):
    """Run the quick version of an experiment, and return the rows that it prints."""

    def run(script, *flags):
        monkeypatch.setattr(sys, "argv", [script, "--quick", *map(str, flags)])
        runpy.run_path(str(PAPERS / script), run_name="__main__")
        lines = capsys.readouterr().out.splitlines()
        header, _, *rows = (line[2:-2].split(" | ") for line in lines if "|" in line)
        return [dict(zip(header, row, strict=True)) for row in rows]

    monkeypatch.syspath_prepend(PAPERS)
    yield run
    gc.unfreeze()
    for name in ("experiment", "problems"):
        sys.modules.pop(name, None)


def test_table_1_succeeds_more_often_on_wider_steps(table):
    rates = [float(row["distmc"].rstrip("%")) for row in table("table1.py")]
    assert len(rates) == 6
    assert rates[0] < 50 < 90 < rates[-1]


def test_the_cost_ratios_have_the_paper_s_limits(table, tmp_path):
    rows = table("cost_ratios.py", "--figure", tmp_path / "figure.html")
    limits = [row for row in rows if row["N_CLT"] == "1e14"]
    assert len(limits) == 3
    for row in limits:
        assert 1 < float(row["Ratio, best n_σ"]) < 1.5 < float(row["Ratio, n_σ = 1000κ"]) < 4
    assert "Best first stage" in (tmp_path / "figure.html").read_text()


def test_quad_is_fooled_and_random_points_are_not(table, tmp_path):
    rows = table("fooling.py", "--figure", tmp_path / "figure.html")
    assert float(rows[1]["quad"]) == 0
    for row in rows:
        assert float(row["TwoStage"]) == pytest.approx(float(row["Integral"]), abs=0.02)


@pytest.mark.parametrize("command", [["peak.py"], ["hump.py"], ["hump.py", "--multivariate"]])
def test_instances_inside_the_kurtosis_bound_keep_the_promise(table, command):
    counts = [
        cell.split(" of ") for row in table(*command) for cell in row.values() if " of " in cell
    ]
    assert counts
    assert all(kept == promised for kept, promised in counts)


def test_the_asian_option_is_priced_by_every_method(table, tmp_path):
    rows = table("asian_option.py", "--heavy", "--figure", tmp_path / "figure.html")
    assert [row["Met the tolerance"] for row in rows] == ["100.0%"] * 5
    assert "Lattice" in (tmp_path / "figure.html").read_text()


def test_the_bridge_has_the_covariance_of_brownian_motion(problems):
    bridge, times = problems["brownian_bridge"](16), np.linspace(0, 1, 17)
    assert bridge.T @ bridge == pytest.approx(np.minimum.outer(times, times))


@pytest.mark.parametrize("steps", [1, 32])
def test_the_asian_payoff_averages_to_its_closed_form(problems, steps):
    integrand, price, _ = problems["asian_call"](0.4, steps)
    result = distmc.estimate(integrand, abs_tol=0.002, method="sobol", seed=1, workers=0)
    assert result.mean == pytest.approx(price, abs=0.004)


def test_the_test_functions_have_their_stated_moments(problems):
    x = np.linspace(0, 1, 401)
    hump, _, kurtosis = problems["hump"]([3, 0.5], [0.1, 0.6], [0.05, 0.7], 2)
    values = hump(np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2)).reshape(401, 401) - 1
    moments = [integrate.simpson(integrate.simpson(values**k, x=x), x=x) for k in (1, 2, 4)]
    assert moments == pytest.approx([0, 4, 16 * kurtosis], rel=1e-6, abs=1e-6)
    step, _, kurtosis = problems["step"](0.1, 2, start=0.95)
    values = step((np.arange(1000)[:, None] + 0.5) / 1000) - 1
    assert [np.mean(values**k) for k in (1, 2, 4)] == pytest.approx([0, 4, 16 * kurtosis])
