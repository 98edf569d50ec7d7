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


@given(st.lists(st.tuples(finite, finite), min_size=2, max_size=60), st.data())
def test_spreads_merge_to_the_spread_of_the_whole(values, data):
    values = np.array(values)
    cuts = sorted(data.draw(st.sets(st.integers(1, len(values) - 1), max_size=5)))
    parts = [
        Spread.of(values[a:b], range(a, b))
        for a, b in zip([0, *cuts], [*cuts, len(values)], strict=True)
    ]
    whole = Spread.of(values, range(len(values)))
    parts = data.draw(st.permutations(parts))
    np.testing.assert_equal(Spread.total(parts), whole)
    np.testing.assert_equal(reduce(lambda *pair: Spread.total(pair), parts), whole)
    np.testing.assert_equal(whole[2:4], (values.argmin(axis=0), values.argmax(axis=0)))
    for edges, counts in whole.histograms():
        assert sum(counts) == len(values)
        assert len(edges) - 1 == len(counts) <= MAX_BINS


def test_the_histogram_agrees_with_numpy_and_stops_counting_at_its_limit():
    values = np.random.default_rng(1).standard_normal((5000, 3)) * [1, 1e-9, 1e30]
    start = HISTOGRAM_SAMPLES - 3000
    spread = Spread.of(values, range(start, start + 5000))
    for column, (edges, counts) in zip(values.T, spread.histograms(), strict=True):
        assert list(counts) == np.histogram(column[:3000], edges)[0].tolist()
        assert len(counts) >= MAX_BINS // 2
    np.testing.assert_equal(spread.greatest, values.max(axis=0))
    np.testing.assert_equal(spread.greatest_at, start + values.argmax(axis=0))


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
    back = records.decode_piece(10, 16, *records.encode_piece(piece, 0), [PAIR])
    assert back[:5] == piece[:5]
    np.testing.assert_array_equal(back.values, values)
    assert back.durations == pytest.approx(np.arange(6.0))
    assert [(part.start, part.stop) for part in back.successes()] == [(10, 13), (14, 16)]


@pytest.mark.parametrize("start", [1000, HISTOGRAM_SAMPLES])
def test_part_of_a_cell_survives_being_stored_with_its_rows_or_without(start):
    values = np.random.default_rng(3).standard_normal((200, 2))
    values[150] = np.nan
    piece = pieces.of_cell(start + 70, start + 200, PAIR, values, start)
    for stored in (piece, piece.bare()):
        back = records.decode_piece(*piece[:2], *records.encode_piece(stored, 0), [PAIR])
        np.testing.assert_equal(back, stored)
