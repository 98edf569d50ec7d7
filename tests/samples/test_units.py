"""A value with units is converted to the first sample's, or refused."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import pint
import pytest

import distmc
from distmc import DistmcWarning, SimulatorError
from distmc.samples.outputs import BadValue, Layout, as_setting, read_cell, read_sample

Q = pint.Quantity


class Length(np.ndarray):
    """As in astropy, an array that numpy takes for its plain numbers."""

    def __new__(cls, value, unit):
        made = np.asarray(value, float).view(cls)
        made.unit, made.value = unit, np.asarray(value, float)
        return made

    def to(self, unit):
        metres = {"m": 1, "km": 1000}
        return Length(self.value * metres[self.unit] / metres[unit], unit)


class Tagged(float):
    """It has a unit, and no way to convert."""

    def __new__(cls, value, unit):
        made = super().__new__(cls, value)
        made.unit = unit
        return made


def run(model, **options):
    return distmc.estimate(model, **{"seed": 1, "workers": 0, "audit": False} | options)


@pytest.mark.parametrize(
    ("first", "later", "row", "units"),
    [
        (Q(1, "min"), Q(2, "hour"), [120], ["minute"]),
        (Q(1, "K"), Q(0, "degC"), [273.15], ["kelvin"]),
        (0.5, Q(50, "percent"), [0.5], [""]),
        ({"a": Q([1, 1], "m")}, {"a": Q([1, 2], "km")}, [1000, 2000], ["meter"] * 2),
        ([Q(1, "m"), Q(1, "m")], [Q(1, "km"), Q(2, "m")], [1000, 2], ["meter"] * 2),
        ([Q(1, "m"), Q(1, "s"), 1], [Q(1, "km"), Q(1, "min"), 2], [1000, 60, 2], None),
        (Length(1, "m"), Length(2, "km"), [2000], ["m"]),
        ([Length(1, "m")], [Length(2, "km")], [2000], ["m"]),
        (Tagged(1, "m"), Tagged(2, "m"), [2], ["m"]),
        (dt.timedelta(1), pd.Timedelta(1500, "ns"), [1.5e-6], ["second"]),
        (np.timedelta64(1, "h"), np.timedelta64(2, "m"), [120], ["second"]),
        (np.array([1], "m8[h]"), [dt.timedelta(minutes=1)], [60], ["second"]),
        (pd.Series([pd.Timedelta(1)], [5]), pd.Series([pd.Timedelta("1h")], [5]), [3600], None),
        (pd.Series({"units": 1, "unit": 1}), pd.Series({"units": 2, "unit": 3}), [2, 3], ["", ""]),
    ],
    ids=range(14),
)
def test_a_value_is_converted_to_the_first_samples_unit(first, later, row, units):
    layout, _ = read_sample(first, None)
    assert read_sample(later, layout)[1] == pytest.approx(row, rel=1e-15)
    assert units is None or list(layout.units) == units


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (Q(1, "min"), Q(1, "kg")),
        (Q(1, "min"), 0),
        (0, Q(1, "min")),
        ({"a": 0.0}, {"a": dt.timedelta(1)}),
        ([1, 2], [1, np.timedelta64(1, "s")]),
        (Q([1], "m"), np.ones(1)),
        (np.ones(1), Length([1], "m")),
        (Tagged(1, "m"), Tagged(1, "km")),
    ],
    ids=range(8),
)
def test_a_value_that_cannot_be_converted_is_refused(first, later):
    with pytest.raises(BadValue, match="cannot be converted to"):
        read_sample(later, read_sample(first, None)[0])


def test_a_vectorized_value_is_converted():
    layout, _ = read_cell({"t": Q(np.ones(2), "min")}, 2, None)
    assert read_cell({"t": [Q(1, "hour"), Q(60, "s")]}, 2, layout).values.tolist() == [[60], [1]]


def test_a_tolerance_with_units_is_a_difference():
    layout = Layout.of({"t": Q(1, "min"), "d": dt.timedelta(1), "heat": Q(1, "K")})
    given = {"t": Q(30, "s"), "d": dt.timedelta(minutes=1), "heat": Q(2, "degC")}
    assert layout.each("abs_tol", as_setting("abs_tol", given)) == pytest.approx((0.5, 60, 2))
    heats = Layout.of({unit: Q(1, unit) for unit in ("degC", "degF", "delta_degC", "delta_degF")})
    degree = as_setting("abs_tol", Q(1, "delta_degC"))
    assert heats.each("abs_tol", degree) == pytest.approx((1, 1.8, 1, 1.8))
    with pytest.raises(ValueError, match="abs_tol is 1 kilogram, and output 't' is in 'minute'"):
        layout.each("abs_tol", as_setting("abs_tol", Q(1, "kg")))
    with pytest.raises(TypeError, match="rel_tol must be a number with no unit"):
        as_setting("rel_tol", Q(1, "kg"))


def repair_time(rng):
    return Q(30.0, "minute") if rng.random() < 0.5 else Q(2.0, "hour")


def test_mixed_units_give_the_true_mean_on_any_number_of_workers(tmp_path):
    result = run(repair_time, abs_tol=Q(300, "s"))
    (unit,) = result.units.values()
    assert result.guaranteed
    assert result.interval[0] < Q(75, "minute").m_as(unit) < result.interval[1]
    assert math.isclose(result.abs_tol, Q(5, "minute").m_as(unit))
    assert f" {unit} " in str(result)
    options = {"abs_tol": Q(300, "s"), "checkpoint": tmp_path / "run.sqlite"}
    with pytest.warns(DistmcWarning, match="budget"):
        run(repair_time, max_samples=3, **options)
    spread = run(repair_time, workers=2, audit=True, **options)
    assert (spread.mean, spread.interval, spread.warnings) == (result.mean, result.interval, ())
    assert distmc.load(options["checkpoint"]).units == result.units
    with pytest.warns(DistmcWarning, match="in its own units"):
        assert distmc.replay(repair_time, seed=1, index=5) in (30, 2)


def test_samples_that_are_skipped_for_their_units_void_the_guarantee():
    def model(rng):
        return max(0, Q(rng.normal(), "minute"))

    with pytest.raises(SimulatorError, match="'minute'"):
        run(model, abs_tol=0.5)
    with pytest.warns(DistmcWarning):
        result = run(model, max_samples=2000, on_failure="skip", allow_constant=True)
    assert "skipped for their units" in " ".join(result.doubts)
