"""The report and the dashboard in a real browser. A `Tab` fails on a console error or a request."""

import math
import re
import time

import numpy as np
import pytest

import distmc
from distmc.display.page.dashboard import Dashboard
from support import wait_until
from support.browser import Tab, chromium
from support.results import HOSTILE, empty, made_up, unbounded

PLOTS = {"interval", "width", "histogram", "throughput"}

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def report(browser, tmp_path):
    def opened(result, width=1200):
        result.save_report(tmp_path / "report.html")
        return Tab(browser, (tmp_path / "report.html").as_uri(), width)

    return opened


def test_a_report_shows_the_answer_and_its_plots_offline_at_any_width(report):
    result = distmc.estimate(lambda rng: rng.exponential(), abs_tol=0.05, seed=7, workers=0)
    with report(result) as tab:
        assert str(result).startswith(tab.text(".answer").replace("\xa0", " "))
        assert "Guaranteed if kurtosis ≤ 50" in tab.text(".statement")
        assert "seed=7" in tab.text("pre")
        assert tab.drawn() == PLOTS
        assert sum(tab.data("histogram.bars")["top"]) == result.n_samples
        tab.page.set_viewport_size({"width": 360, "height": 700})
        wait_until(lambda: not tab.overflows() and tab.drawn() == PLOTS)


def test_users_text_shows_as_that_text(report):
    result = made_up({HOSTILE: 1.0, "b": 2.0}, simulator=HOSTILE, warnings=(HOSTILE,))
    with report(result, width=360) as tab:
        for place in (".subject", ".warning", "td", "option", "dd"):
            assert HOSTILE in tab.text(place), place
        assert HOSTILE in tab.page.title()
        assert tab.page.locator("img").count() == 0
        assert not tab.overflows()


def test_the_menu_redraws_outputs_of_any_scale_and_kind(report):
    def outputs(rng, n):
        noise = rng.normal(size=(4, n))
        return {
            "huge": 1e150 * noise[0],
            "tiny": 1e-150 * noise[1],
            "shifted": 1e9 + 1e-3 * noise[2],
            "constant": np.full(n, 3.0),
            "aside": noise[3],
        }

    tolerances = {"huge": 2e149, "tiny": 2e-151, "shifted": 2e-4, "constant": 1, "aside": math.inf}
    result = distmc.estimate(distmc.vectorized(outputs), abs_tol=tolerances, seed=1, workers=0)
    with report(result) as tab:
        assert "Not guaranteed" in tab.text(".statement")
        for name in tolerances:
            tab.page.locator("select[name=menu]").select_option(label=name)
            tab.wait_for(f"index {result.extremes.argmax[name]}")
            expected = PLOTS - {"width"} if name in ("constant", "aside") else PLOTS
            wait_until(lambda expected=expected: expected <= tab.drawn())
        tab.wait_for("This output is only reported")


def test_a_thousand_outputs_with_unbounded_intervals_render(report):
    result = distmc.estimate(lambda rng: rng.random(1000), max_samples=24, seed=1, workers=0)
    with report(result) as tab:
        assert tab.page.locator("tbody tr").count() == 1000
        assert "needs more samples" in tab.text(".statement")
        assert tab.drawn() == PLOTS - {"width"} | {"profile"}


def test_the_dashboard_follows_a_real_run_to_its_end(browser, capfd):
    def slow(rng):
        time.sleep(0.002)
        return rng.exponential()

    run = distmc.submit(slow, abs_tol=0.001, seed=1, workers=1, dashboard=True)
    try:
        (url,) = wait_until(lambda: re.findall(r"dashboard is at (\S+)", capfd.readouterr().err))
        with Tab(browser, url) as tab:
            tab.wait_for("This page follows the run")
            wait_until(lambda: tab.drawn() == PLOTS)
            answer, counted = tab.text(".answer"), sum(tab.data("histogram.bars")["top"])
            wait_until(lambda: tab.text(".answer") != answer)
            wait_until(lambda: sum(tab.data("histogram.bars")["top"]) > counted)
            run.cancel()
            tab.wait_for("This is the last state")
            assert f"stopped after {run.result().n_samples:,} samples" in tab.text(".statement")
    finally:
        run.cancel()
        run.result()


def test_a_dashboard_opened_early_survives_a_break_and_adapts_to_the_outputs(browser):
    states = [empty(workers=0)]
    dashboard = Dashboard(None)
    dashboard.serve(lambda: states[-1], lambda: 'http://127.0.0.1:8787/status?"<b>')
    try:
        with Tab(browser, dashboard.url.replace("127.0.0.1", "localhost")) as tab:
            link = tab.page.get_by_role("link", name="Dask dashboard")
            assert link.get_attribute("href") == 'http://127.0.0.1:8787/status?"<b>'
            assert "waiting for workers" in tab.text(".pace")
            states.clear()
            tab.wait_for("These figures are out of date")
            states.append(unbounded({HOSTILE: 1.0, "b": 5.0}, status="running"))
            tab.page.locator("select[name=menu]").select_option(label="b")
            assert HOSTILE in tab.text("td")
            assert "Live" in tab.text(".connection")
            states.append(made_up({HOSTILE: 1e300, "b": 7.0}))
            dashboard.close()
            tab.wait_for("Tolerance met")
            assert tab.data("interval.last")["y"] == [7.0]
            tab.page.locator("select[name=menu]").select_option(index=0)
            wait_until(lambda: tab.data("interval.last")["y"] != [7.0])
            wait_until(lambda: "interval" in tab.drawn())
    finally:
        dashboard.close()


def test_twelve_rows_are_all_in_sight_and_no_name_breaks_inside_a_word(report):
    result = made_up({f"customers_waiting_{j}": float(j) for j in range(12)})
    with report(result, width=360) as tab:
        clipped = "(box) => box.scrollHeight > box.clientHeight"
        assert not tab.page.locator(".scroll").first.evaluate(clipped)
        heights = [name.bounding_box()["height"] for name in tab.page.locator(".name").all()]
        assert len(heights) == 12
        assert max(heights) < 25
        assert not tab.overflows()


def test_a_sweeps_dashboard_draws_its_scenarios_by_name_and_its_curves(browser):
    @distmc.vectorized
    def model(rng, n, kind):
        return {"cost": len(kind) * rng.random(n), "curve": len(kind) * rng.random((n, 5))}

    scenarios = {HOSTILE: {"kind": "a"}, "new": {"kind": "bb"}}
    keywords = {"baseline": HOSTILE, "seed": 7, "workers": 0, "audit": False}
    states = [distmc.sweep(model, scenarios, max_time=1e-9, **keywords)]
    dashboard = Dashboard()
    try:
        dashboard.serve(lambda: states[-1], lambda: None)
        with Tab(browser, dashboard.url, width=360) as tab:
            states.append(distmc.sweep(model, scenarios, abs_tol=0.1, **keywords))
            tab.wait_for("Shown to be above")
            wait_until(lambda: "forest" in tab.drawn())
            assert HOSTILE in tab.text("td")
            assert tab.page.locator("img").count() == 0
            tab.page.locator("select[name=overview]").select_option(index=1)
            wait_until(lambda: tab.drawn() & {"forest", "profile"} == {"profile"})
            assert len(tab.data("profile.bands")["xs"]) == 2
            assert not tab.overflows()
    finally:
        dashboard.close()


def test_a_phone_shows_a_sweeps_differences_and_its_call_without_scrolling_sideways(report):
    def ward(rng, beds):
        return {"patients turned away": rng.random() / beds, "mean wait": rng.random() * beds}

    designs = {"as it is now": {"beds": 1}, "eight more beds, closed at the weekend": {"beds": 9}}
    study = distmc.sweep(
        ward, designs, baseline="as it is now", abs_tol=1, seed=7, workers=0, audit=False
    )
    with report(study, width=380) as tab:
        difference = tab.page.locator("td b").last.bounding_box()
        assert difference["x"] + difference["width"] < 365
        assert not tab.page.locator("pre").evaluate("(box) => box.scrollWidth > box.clientWidth")
