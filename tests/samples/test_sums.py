import math
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmc.samples.sums import Moments, Sums

finite = st.floats(allow_nan=False, allow_infinity=False)
KINDS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "1e9 + noise": lambda rng, n: 1e9 + rng.standard_normal(n),
    "mixed magnitudes": lambda rng, n: rng.standard_normal(n) * 10.0 ** rng.integers(-320, 308, n),
    "huge": lambda rng, n: 1e308 * rng.uniform(-1.7, 1.7, n) / 1.0,
    "subnormal": lambda rng, n: 5e-324 * rng.integers(-9, 9, n),
    "rare events": lambda rng, n: (rng.random(n) < 0.01).astype(float),
    "lognormal": lambda rng, n: rng.lognormal(0, 12, n),
    "just below a power of two": lambda rng, n: rng.choice([-1, 1], n) * (1 - 2.0**-53),
    "halfway between limbs": lambda rng, n: 0.75 + 2.0**-42 * rng.choice([-1, 1], n),
}


def assert_exact(moments, values):
    exact = [Fraction(value) for value in values]
    assert moments.n == len(exact)
    assert moments.total == sum(exact)
    assert moments.total_squares == sum(value * value for value in exact)
    assert moments.mean == float(sum(exact) / len(exact))


@given(st.lists(finite, min_size=1, max_size=120))
def test_sums_of_any_floats_are_exact(values):
    assert_exact(Moments.exact(values), values)
    assert_exact(Moments.fast(np.array(values * 3)), values * 3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_fast_sums_of_a_large_array_are_exact(kind):
    values = KINDS[kind](np.random.default_rng(1), 4000 if "mixed" in kind else 70_000)
    fast, exact = Moments.fast(values), Moments.exact(values.tolist())
    assert (fast.total, fast.total_squares) == (exact.total, exact.total_squares)
    assert fast.kurtosis == pytest.approx(exact.kurtosis, rel=1e-9)


@given(st.sampled_from(sorted(KINDS)), st.integers(0, 2**32), st.data())
def test_any_split_and_merge_order_gives_the_same_sums(kind, seed, data):
    values = KINDS[kind](np.random.default_rng(seed), 300)
    parts = np.split(values, sorted(data.draw(st.lists(st.integers(0, 300), max_size=6))))
    parts = data.draw(st.permutations(parts))
    assert reduce(
        Moments.merged, [Moments.exact(part.tolist()) for part in parts]
    ) == Moments.exact(values.tolist())
    assert_exact(reduce(Moments.merged, map(Moments.fast, parts)), values)


def test_subtracting_a_prefix_leaves_the_sums_of_the_rest():
    values = np.random.default_rng(2).lognormal(0, 5, (100, 3))
    assert Sums.exact(values) - Sums.exact(values[:40]) == Sums.exact(values[40:])
    assert Sums.exact(values) - Sums.exact(values) == Sums()
    assert Sums() + Sums.exact(values) + Sums() == Sums.exact(values)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (2.0**30, 1), (0, 2.0**990), (0, 2.0**-1000)])
def test_spread_and_kurtosis_survive_any_shift_and_scale(shift, scale):
    base = np.random.default_rng(3).integers(0, 1000, 500) ** 2 / 1024
    moments = Moments.fast(shift + scale * base)
    assert moments.std() / scale == pytest.approx(base.std(ddof=1), rel=1e-14)
    assert moments.kurtosis == pytest.approx(np.mean((base - base.mean()) ** 4) / base.var() ** 2)


def test_only_constant_values_have_no_spread():
    constant = Moments.fast(np.full(1000, 0.1))
    assert (constant.mean, constant.std(), constant.constant) == (0.1, 0.0, True)
    assert math.isnan(constant.kurtosis)
    assert Moments.exact([0.0] * 999 + [5e-324]).std() > 0


@pytest.mark.parametrize("rows", [1, 9, 5000])
def test_a_table_has_the_exact_sums_of_its_columns_whatever_their_scale(rows):
    rng = np.random.default_rng(rows)
    normal = rng.standard_normal((rows, 10 if rows > 100 else 300))
    columns = [
        *normal.T,
        *(np.exp(normal[:, 0] * spread) for spread in (3, 6, 9, 12, 100)),
        *(normal[:, 1] * scale for scale in (0, 5e-324, 1e-310, 1e307)),
        np.round(normal[:, 2]),
        np.full(rows, np.nextafter(1, 0)),
        np.full(rows, -np.finfo(float).max),
    ]
    expected = [Moments.exact(column.tolist()) for column in columns]
    assert list(Sums.exact(np.array(columns).T).outputs) == expected


def test_deferred_sums_are_the_same_one_output_at_a_time_or_all_at_once():
    values = np.random.default_rng(4).lognormal(size=(600, 8))
    total = Sums.exact(values[:10])
    for stop in range(11, 601):
        total += Sums.deferred(values[stop - 1 : stop])
        if stop % 97 == 0:
            assert total[5] == Moments.exact(values[:stop, 5].tolist())
    assert [total[j] for j in range(8)] == list(Sums.exact(values).outputs)
    assert total.n == 600
