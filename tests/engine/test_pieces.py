from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmc.engine import pieces
from distmc.engine.pieces import Failure
from distmc.engine.storage import records
from distmc.samples.outputs import Layout
from distmc.samples.spread import HISTOGRAM_SAMPLES, MAX_BINS, Spread

finite = st.floats(allow_nan=False, allow_infinity=False)
PAIR = Layout.array(2)


@given(st.lists(finite, min_size=2, max_size=60), st.data())
def test_spreads_merge_to_the_spread_of_the_whole(values, data):
    values = np.array(values)
    cuts = sorted(data.draw(st.sets(st.integers(1, len(values) - 1), max_size=5)))
    parts = [
        Spread.of(values[a:b], range(a, b))
        for a, b in zip([0, *cuts], [*cuts, len(values)], strict=True)
    ]
    whole = Spread.of(values, range(len(values)))
    assert reduce(Spread.merged, data.draw(st.permutations(parts))) == whole
    assert (whole.least.at, whole.greatest.at) == (values.argmin(), values.argmax())
    edges, counts = whole.histogram()
    assert sum(counts) == len(values)
    assert len(edges) - 1 == len(counts) <= MAX_BINS


def test_the_histogram_agrees_with_numpy_and_stops_counting_at_its_limit():
    values = np.random.default_rng(1).standard_normal(5000)
    start = HISTOGRAM_SAMPLES - 3000
    spread = Spread.of(values, range(start, start + 5000))
    edges, counts = spread.histogram()
    assert list(counts) == np.histogram(values[:3000], edges)[0].tolist()
    assert len(counts) >= MAX_BINS // 2
    assert spread.greatest == (values.max(), start + values.argmax())


@given(st.integers(1, 499), st.integers(0, 2**32))
def test_the_parts_of_a_cell_add_up_to_the_same_bits_wherever_it_is_cut(cut, seed):
    values = np.random.default_rng(seed).lognormal(size=(500, 2))
    values[cut:, 0] = 0  # Like an option's payoff, where only rounding is left to carry.
    values[seed % 500, 1] = np.nan
    whole = pieces.of_cell(1000, 1500, PAIR, values, 1000)
    left, right = whole.part(1000, 1000 + cut), whole.part(1000 + cut, 1500)
    assert left.sums + right.sums == whole.sums
    assert left.failures + right.failures == (
        Failure(1000 + seed % 500, "returned nan for output 1"),
    )
    assert whole.n_failed == 1


def test_a_piece_survives_being_stored():
    values = np.random.default_rng(2).standard_normal((6, 2)) * [1e-300, 1e300]
    values[3] = np.nan
    piece = pieces.of_calls(10, PAIR, values, np.arange(6.0), [Failure(13, "raised é", "trace")])
    back = records.decode_piece(10, 16, *records.encode_piece(piece))
    assert back.bare() == piece.bare()
    np.testing.assert_array_equal(back.values, values)
    assert back.durations == pytest.approx(np.arange(6.0))
    assert [(part.start, part.stop) for part in back.successes()] == [(10, 13), (14, 16)]
