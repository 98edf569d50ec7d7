"""Outputs as models return them, and figures and tolerances in the same structure."""

import collections
import csv
import dataclasses
import datetime as dt
import enum
import json
import math
import pickle
import sys
import types

import numpy as np
import pandas as pd
import pytest

import distmc
from distmc import DistmcWarning, SimulatorError
from distmc.samples.outputs import BadValue, Layout, as_setting, read_cell, read_sample
from support.runs import bits, index_of, note, noted

Pair = collections.namedtuple("Pair", "wait cost")
Colour = enum.Enum("Colour", "RED")
DAYS = pd.date_range("2024-03-30", periods=2, tz="Europe/Paris", name="day")


@dataclasses.dataclass
class Outcome:
    wait: object
    cost: object


def run(model, **options):
    return distmc.estimate(model, **{"seed": 1, "workers": 0, "audit": False} | options)


def series(index):
    return lambda a, b: pd.Series([a, b], index)


STRUCTURES = {
    "nested": (lambda a, b: {"ward": {"wait": a}, "n": b}, ["ward.wait", "n"]),
    "arrays": (lambda a, b: {"peak": a, "curve": np.array([b])}, ["peak", "curve[0]"]),
    "empty part": (lambda a, b: {"x": a, "none": [], "y": b}, ["x", "y"]),
    "keys": (lambda a, b: {1: a, (2, "x"): b}, ["[1]", "[2, x]"]),
    "enum": (lambda a, b: {Colour.RED: a, None: b}, ["[RED]", "[None]"]),
    "clash": (lambda a, b: {"a.b": a, "a": {"b": b}}, ["a.b", "a.b (2)"]),
    "dataclass": (Outcome, ["wait", "cost"]),
    "namespace": (lambda a, b: types.SimpleNamespace(a=a, b=b), ["a", "b"]),
    "structured": (lambda a, b: np.array((a, b), "f8,f8"), ["f0", "f1"]),
    "named tuple": (Pair, ["wait", "cost"]),
    "named curves": (lambda a, b: Pair(a, [b]), ["wait", "cost[0]"]),
    "ragged": (lambda a, b: (a, [b]), ["[0]", "[1][0]"]),
    "3-D": (lambda a, b: np.array([[[a], [b]]]), ["[0][0][0]", "[0][1][0]"]),
    "times": (series([0.0, 0.5]), ["[0]", "[0.5]"]),
    "repeated": (series(["x", "x"]), ["[x]", "[x] (2)"]),
    "dates": (series(DAYS), ["[2024-03-30 00:00:00+01:00]", "[2024-03-31 00:00:00+01:00]"]),
    "months": (series(pd.period_range("2024-01", periods=2, freq="M")), ["[2024-01]", "[2024-02]"]),
    "bins": (series(pd.interval_range(0, 2)), ["[(0, 1]]", "[(1, 2]]"]),
    "hours": (series(pd.to_timedelta([1, 2], "h")), ["[1:00:00]", "[2:00:00]"]),
    "levels": (series(pd.MultiIndex.from_product([["a"], [1, 2]])), ["[a, 1]", "[a, 2]"]),
    "nullable": (lambda a, b: pd.Series([a, b], [1, 2], "Float64"), ["[1]", "[2]"]),
    "frame": (lambda a, b: pd.DataFrame({"x": [a], "y": [b]}, ["r"]), ["x[r]", "y[r]"]),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_gives_the_figures_of_its_numbers_and_is_stored(name, tmp_path):
    build, titles = STRUCTURES[name]
    options = {"max_samples": 24, "method": distmc.Bounded(0, 1)}
    flat = run(lambda rng: rng.random(2), **options)
    path = tmp_path / "run.sqlite"
    result = run(lambda rng: build(*rng.random(2)), checkpoint=path, **options)
    for each in (result, distmc.load(path), pickle.loads(pickle.dumps(result))):
        layout = each.layout
        assert list(layout.titles) == list(each.to_frame().index) == titles
        assert layout.row(each.mean) == flat.mean.tolist()
        assert layout.row(each.interval[1]) == flat.interval[1].tolist()
        assert layout.row(each.extremes.argmax) == flat.extremes.argmax.tolist()
        assert layout.items(each.histogram) == list(flat.histogram)
        assert layout.row(json.loads(json.dumps(each.to_dict()))["mean"]) == flat.mean.tolist()
        assert titles[1] in str(each)
    # A figure serves as a tolerance.
    if name != "repeated":
        setting = as_setting("abs_tol", result.layout.shaped([0.25, 0.5]))
        assert result.layout.each("abs_tol", setting) == (0.25, 0.5)


@pytest.mark.parametrize("name", ["times", "dates", "months", "bins", "hours", "levels", "frame"])
def test_pandas_objects_come_back_with_their_index(name):
    value = STRUCTURES[name][0](1.0, 2.0)
    layout, row = read_sample(value, None)
    figure = Layout.from_record(json.loads(json.dumps(layout.record()))).shaped(row)
    assert type(figure) is type(value)
    assert list(figure.index) == list(value.index)
    assert figure.index.names == value.index.names
    assert figure.to_dict() == value.to_dict()


def test_figures_need_no_pandas(monkeypatch):
    layout = Layout.of({"s": pd.Series([1.0], [0.5]), "f": pd.DataFrame({"x": [1.0]})})
    result = run(lambda rng: rng.random(), max_samples=8, method=distmc.Bounded(0, 1))
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert layout.shaped([1, 2]) == {"s": {0.5: 1}, "f": {"x": {0: 2}}}
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()


def test_what_the_first_release_accepted_keeps_its_form():
    def figure(value):
        layout, row = read_sample(value, None)
        return layout.shaped(row)

    assert figure(pd.Series({"a": 1.0})) == {"a": 1.0}
    assert type(figure(pd.Series([1.0]))) is np.ndarray
    pair = pickle.loads(pickle.dumps(figure(Pair(1, 2))))
    assert (pair[0], pair[-1], pair.wait, pair["cost"], pair.tolist()) == (1, 2, 1, 2, [1, 2])
    assert (type(2 * pair), type(pair.sum()), repr(pair)) == (
        np.ndarray,
        np.float64,
        "array([1., 2.])",
    )
    assert read_sample(Pair(1, 2), Layout.array(2))[1] == [1, 2]
    assert read_sample([1, 2], Layout.of(Pair(0, 0)))[1] == [1, 2]
    assert figure(Outcome(1, {"a": 2})).cost == {"a": 2}


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ({"a": {"x": 0, "y": 0}}, {"a": {"y": 2, "x": 1}}),
        (pd.Series([0, 0], [0.5, 1.5]), pd.Series([2, 1], [1.5, 0.5])),
        (pd.Series([0, 0]), pd.Series([2, 1], [1, 0])),
        (pd.Series([0, 0], [1, 0]), pd.Series([2, 1])),
        (pd.Series([0, 0], ["x", "y"]), pd.Series([2, 1], ["y", "x"])),
        (pd.DataFrame({"x": [0, 0]}, ["p", "q"]), pd.DataFrame({"x": [2, 1]}, ["q", "p"])),
        (Pair(0, 0), collections.namedtuple("Other", "cost wait")(2, 1)),
    ],
)
def test_labels_count_and_their_order_does_not(first, later):
    assert read_sample(later, Layout.of(first))[1] == [1, 2]


def circle():
    value = {}
    value["self"] = value
    return value


@pytest.mark.parametrize(
    ("first", "later", "message"),
    [
        ({"c": [0, 0]}, {"c": [0]}, "length 1 for output 'c', but earlier .* length 2"),
        ({"w": {"a": 0}}, {"w": {"b": 0}}, "output 'w.a' is missing"),
        ({"a": 0}, collections.Counter(b=1), "output 'a' is missing"),
        (pd.Series([0], [0.5]), pd.Series([0], [0.25]), r"output '\[0.25\]' is new"),
        (pd.Series([0], [0.5]), [0], "an array of length 1, but .* a Series with the index"),
        ({"g": np.ones((2, 3))}, {"g": np.ones((3, 2))}, r"shape \(3, 2\)"),
        (0, {"a": 0}, "a dict with the keys .* but earlier samples returned one number"),
        (None, Outcome(1, "high"), "'high' for output 'cost', which is not a finite real number"),
        (None, {"c": [1, None]}, r"None for output 'c\[1\]'"),
        (None, {"c": np.r_[np.ones(40), math.nan]}, r"nan for output 'c\[40\]'"),
        (None, {"c": [np.ma.masked_less([1.0], 2)]}, r"nan for output 'c\[0\]\[0\]'"),
        (None, pd.Series([pd.NA], [1], "Float64"), "nan|not a finite"),
        (None, pd.to_timedelta(pd.Series([None])), "nan"),
        (None, dt.date(2024, 1, 1), "not a finite real number"),
        (None, np.timedelta64(1, "M"), "not a finite real number"),
        (None, {"a": 10**400}, "not a finite real number"),
        (None, {"a": np.ones(6000), "b": np.ones(6000)}, "12,000 outputs"),
        (None, circle(), "nested more than 20 deep"),
    ],
    ids=range(18),
)
def test_a_value_that_does_not_fit_is_refused_by_name(first, later, message):
    with pytest.raises(BadValue, match=message):
        read_sample(later, None if first is None else Layout.of(first))


@pytest.mark.parametrize(
    ("build", "titles"),
    [
        (lambda x: {"a": x[:, 0], "b": {"c": x[:, 1:]}}, ("a", "b.c[0]", "b.c[1]", "b.c[2]")),
        (lambda x: x.reshape(-1, 2, 2), ("[0][0]", "[0][1]", "[1][0]", "[1][1]")),
        (lambda x: Pair(x[:, :2], x[:, 2:]), ("wait[0]", "wait[1]", "cost[0]", "cost[1]")),
        (lambda x: pd.DataFrame(x, columns=list("abcd")), tuple("abcd")),
        (pd.DataFrame, ("[0]", "[1]", "[2]", "[3]")),
        (lambda x: x.tolist(), ("[0]", "[1]", "[2]", "[3]")),
    ],
    ids=range(6),
)
def test_a_vectorized_value_has_the_samples_on_its_first_axis(build, titles):
    table = np.arange(8.0).reshape(2, 4)
    layout, values = read_cell(build(table), 2, None)
    assert (layout.titles, values.tolist()) == (titles, table.tolist())
    with pytest.raises(BadValue, match="for 3 samples"):
        read_cell(build(table), 3, layout)


def test_curves_have_their_axis():
    value = {"peak": 0, "grid": np.ones((2, 2)), "s": pd.Series([0, 0], DAYS), "t": Pair(0, 0)}
    first, second, dated = Layout.of(value).curves
    assert first == ("grid[0]", range(1, 3), (0, 1), ("0", "1"), "", False)
    assert second.outputs == range(3, 5)
    assert (dated.axis, dated.dates, dated.x[1] - dated.x[0]) == ("day", True, 86_400_000)


WARD = Layout.of({"mass": 0, "ward": {"wait": 0, "beds": [0, 0]}})


@pytest.mark.parametrize(
    ("setting", "values"),
    [
        ({"mass": 1, "ward": 2}, (1, 2, 2, 2)),
        ({"ward.beds[1]": 3, "ward": 2, "*": 1}, (1, 2, 2, 3)),
        ({"ward": {"beds": [3, 4], "*": 2}}, (0, 2, 3, 4)),
        ({"ward": {"beds": {1: 3}}, "ward.wait": 2}, (0, 2, 0, 3)),
    ],
)
def test_the_most_specific_tolerance_wins(setting, values):
    assert WARD.each("abs_tol", as_setting("abs_tol", setting), 0.0) == values


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"ward.wiat": 1}, "unknown output, 'ward.wiat'; did you mean 'ward.wait'"),
        ({"ward": {"mass": 1}}, "unknown output in 'ward', 'mass'"),
        ({"ward.beds": [1]}, "length 1 for 'ward.beds', which is an array of length 2"),
        ({"mass": 1}, "lacks the output 'ward.wait'"),
    ],
)
def test_a_setting_that_does_not_fit_says_where(setting, message):
    with pytest.raises(ValueError, match=message):
        WARD.each("low", as_setting("low", setting))


def with_constants(rng):
    return {"mass": 3.0, "curve": np.r_[10, 10 + rng.normal(size=2)]}


@pytest.mark.parametrize(
    "tolerances",
    [
        {"rel_tol": 0.05, "abs_tol": {"mass": math.inf, "curve[0]": math.inf}},
        {"abs_tol": {"*": 0.5, "mass": math.inf, "curve": {0: math.inf}}},
        {"abs_tol": {"mass": math.inf, "curve": 0.5, "curve[0]": math.inf}},
        {"abs_tol": {"mass": math.inf, "curve": [math.inf, 0.5, 0.5]}},
        {"abs_tol": {"mass": math.inf, "curve[0]": math.inf}, "max_samples": 2000},
    ],
)
def test_one_setting_gives_a_default_and_exceptions(tolerances):
    result = run(with_constants, **tolerances)
    assert list(result.to_frame()["guaranteed"]) == [False, False, True, True]


@pytest.mark.parametrize("method", [distmc.Sequential(), distmc.TwoStage()])
def test_the_doubt_about_a_constant_says_what_to_add(method):
    with pytest.warns(DistmcWarning, match=r"'mass' \(and 1 other\).* add allow_constant=True"):
        assert not run(with_constants, abs_tol=0.5, method=method).guaranteed
    result = run(with_constants, abs_tol=0.5, method=method, allow_constant=True)
    assert result.guaranteed
    assert result.mean["mass"] == 3
    assert result.half_width["curve"][0] < 1e-9


def test_allow_constant_does_not_excuse_a_rare_event():
    def rare(rng):
        return {"x": rng.normal(), "event": rng.bit_generator.seed_seq.spawn_key[0] == 1500}

    with pytest.warns(DistmcWarning):
        result = run(rare, abs_tol=0.05, allow_constant=True)
    assert result.n_samples > 1500
    assert not result.guaranteed


def test_a_tolerance_for_a_missing_output_is_a_mismatch():
    with pytest.raises(SimulatorError, match="unknown output, 'mas'; did you mean 'mass'"):
        run(with_constants, rel_tol=0.05, abs_tol={"mas": math.inf})


def test_names_stay_text_in_the_table_and_the_samples_file(tmp_path):
    names = ["=1+1", "-x", "größe, 'a'\n"]
    options = {"max_samples": 8, "method": distmc.Bounded(-1, 0), "samples": tmp_path / "s.csv"}
    result = run(lambda rng: dict.fromkeys(names, -rng.random()), **options)
    result.save_table(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    with open(tmp_path / "s.csv", encoding="utf-8", newline="") as file:
        header = next(csv.reader(file))
    assert [row["output"] for row in rows] == header[2:5] == ["'=1+1", "'-x", names[2]]
    assert float(rows[0]["mean"]) == result.mean["=1+1"]


def test_samples_whose_labels_come_in_any_order_are_not_made_twice(tmp_path):
    def counts(rng):
        note(tmp_path / "log", index_of(rng))
        return {"n": pd.Series(rng.random(3) + np.arange(3), [1, 2, 3]).sample(3, random_state=rng)}

    options = {"max_samples": 24, "method": distmc.Bounded(0, 3)}
    spread = run(counts, workers=2, **options)
    assert sorted(noted(tmp_path / "log")) == list(range(24))
    assert bits(spread) == bits(run(counts, **options))
    assert list(spread.mean["n"].sort_index() // 1) == [0, 1, 2]
