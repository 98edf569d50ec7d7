import json
import math
import os
import stat
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import distmc
from distmc.display.page import repetition, report
from distmc.display.page.axes import Linear, logarithmic
from distmc.display.page.state import MAX_PLOTTED, state_of
from distmc.display.view import View
from distmc.result import Histogram
from support.results import empty, made_up, unbounded

floats = st.floats(allow_nan=False, allow_infinity=False)


def details(result):
    state = state_of(result)
    return state["outputs"][state["default"]]


@given(st.lists(floats, max_size=3))
@example([-1.7e308, 1.7e308])
@example([1.7e308, 1.7000000001e308])
@example([0.0, 5e-324])
@example([0.0, 1e-320])
@example([1e9, 1e9 + 1e-3])
def test_an_axis_holds_any_values_in_a_range_of_modest_numbers(values):
    axis = Linear.around(values)
    assert 1e-7 < axis.high - axis.low < 1e6
    assert max(abs(axis.low), abs(axis.high)) < 1e4 * (axis.high - axis.low)
    assert all(axis.low <= axis(value) <= axis.high for value in values)


def test_an_axis_names_its_offset_and_unit():
    changes = Linear.around([-1e9 - 1e-5, -1e9 + 1e-5]).changes("y", "mean")
    assert changes["y.axis"]["axis_label"] == "mean + 1000000000, in units of 1e-05"


@given(st.lists(st.floats(min_value=1e-300, max_value=1e300), min_size=1, max_size=3))
def test_a_logarithmic_axis_holds_its_values_and_a_few_ticks(values):
    changes = logarithmic("x", values, 0.02)
    assert changes["x.range"]["start"] < min(values) <= max(values) < changes["x.range"]["end"]
    assert 2 <= len(changes["x.ticker"]["ticks"]) <= 9


@given(floats, st.floats(min_value=0))
@pytest.mark.filterwarnings("ignore:overflow")
def test_any_figures_give_a_state_of_strict_json(mean, width):
    state = state_of(made_up(mean, width, histogram=None))
    assert json.loads(json.dumps(state, allow_nan=False)) == state


def test_the_plotted_interval_is_the_results():
    result = made_up()
    shown = details(result)
    band = shown["interval.band"]["data"]
    assert band["x"] == [512, 1024, 2048, 4660]
    assert (band["low"][-1], band["high"][-1]) == result.interval
    assert shown["interval.blank"]["data"]["right"] == [512]
    assert shown["width.tolerance"]["data"]["y"] == [0.01]


def test_an_unbounded_interval_gives_way_to_one_labelled_approximate():
    shown = details(unbounded())
    assert shown["interval.approximate"]["data"]["high"] == [pytest.approx(1.0323, abs=1e-4)]
    assert "approximate interval" in shown["interval.caption"]["text"]
    assert shown["interval.band"]["data"]["x"] == []
    assert shown["width.absent"] == {"visible": True, "text": "No interval yet"}


@pytest.mark.parametrize("make", [made_up, unbounded])
def test_a_rule_that_ignores_alpha_names_no_confidence_level(make):
    result = make(method=distmc.Sobol(), assumption=None, guaranteed=False)
    assert "95%" not in str(result) + result._repr_html_() + json.dumps(state_of(result))


def test_joining_the_bins_of_a_small_sample_loses_none():
    bins = Histogram(tuple(map(float, range(102))), (1,) * 101)
    shown = details(made_up(histogram=bins))
    bars = shown["histogram.bars"]["data"]
    assert (len(bars["top"]), sum(bars["top"])) == (13, 101)
    assert (bars["left"][0], bars["right"][-1]) == (0, 101)
    assert "the first 101 samples" in shown["histogram.caption"]["text"]


def test_among_many_outputs_the_suspect_one_is_plotted_and_all_are_listed():
    kurtosis = np.where(np.arange(1000) == 777, 80.0, 3.0)
    state = state_of(made_up(np.arange(1000.0), kurtosis=kurtosis))
    assert (state["default"], len(state["outputs"])) == ("777", MAX_PLOTTED)
    assert "exceed the bound" in state["outputs"]["777"]["tails"]["text"]
    assert state["page"]["table"]["text"].count("<tr>") == 1001


def test_the_call_on_the_page_is_python_with_the_runs_arguments():
    arguments = {
        "abs_tol": {"it's": 0.1, "b": math.inf},
        "rel_tol": 1 / 3,
        "alpha": 0.01,
        "method": distmc.Bounded(0, 2),
        "seed": 2**60 + 1,
        "max_samples": 500,
        "max_time": 2.5,
    }
    code = repetition.call(View(made_up({"it's": 1.0, "b": 1.0}, n_failed=3, **arguments)))
    package = SimpleNamespace(estimate=lambda _, **found: found, Bounded=distmc.Bounded)
    assert eval(code, {"distmc": package, "simulator": None}) == arguments | {"on_failure": "skip"}


def test_two_plots_fit_in_one_bokeh_document():
    from bokeh.document import Document

    document = Document()
    for result in (made_up(), empty()):
        document.add_root(result.plot())
    assert len(Document.from_json(document.to_json()).roots) == 2


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("missing/report.html", "there is no folder"),
        (".", "it names a folder"),
        ("", "it names a folder"),
        ("new/", "it names a folder"),
        ("x" * 300, "File name too long"),
        ("a\0b", "null"),
    ],
)
def test_an_unwritable_path_is_refused_with_its_cause(path, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=f"cannot write the report to .*{cause}"):
        report.check_path(path)
    assert not list(tmp_path.iterdir())


def test_neither_a_check_nor_a_failed_save_harms_the_old_report(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    path = tmp_path / "report.html"
    path.write_text("old")
    report.check_path(path)
    report.check_path(tmp_path / "new.html")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        made_up().save_report(path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"report.html": "old"}


def test_saving_follows_a_link_and_keeps_the_files_permissions(tmp_path):
    target, link = tmp_path / "report.html", tmp_path / "latest.html"
    target.touch(0o640)
    link.symlink_to(target)
    made_up().save_report(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert f"<noscript><pre>{made_up()}</pre>" in target.read_text(encoding="utf-8")


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    read = []
    reader = threading.Thread(target=lambda: read.append(pipe.read_bytes()), daemon=True)
    reader.start()
    made_up().save_report(pipe)
    reader.join()
    assert b"distmc report" in read[0]
    assert pipe.is_fifo()
