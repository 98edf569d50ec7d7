"""The stream is frozen: the literal values here are what released seeds mean."""

import random

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from distmc.samples import numpy_global, stream
from distmc.samples.stream import Cells


def test_a_generator_is_the_spawned_child_of_the_seed():
    spawned = np.random.Generator(np.random.PCG64(np.random.SeedSequence(7).spawn(1235)[1234]))
    assert stream.generator(7, 1234).random() == spawned.random()


def test_the_other_streams_never_change():
    stream.seed_globals(7, 1234)
    assert (random.random(), np.random.random()) == (0.6131984216941959, 0.19234820725351376)
    assert stream.keyed_generator(7, "mass", 1234).random() == 0.19068929507132726
    assert [stream.integer_seed(7, i, (1, 2**31 - 1)) for i in range(3)] == [
        1940069132,
        2086467425,
        790144698,
    ]


@given(st.binary(min_size=16, max_size=16), st.sampled_from([np.random.MT19937, np.random.PCG64]))
@example(b"\1" * 12 + bytes(4), np.random.MT19937)
def test_numpys_global_generator_is_seeded_as_numpy_would(key, kind):
    def draws_after(seed):
        np.random.set_bit_generator(kind(0))
        np.random.standard_normal()  # It saves a second one, which seeding must drop.
        seed()
        return [*np.random.random(700), *np.random.standard_normal(2)]

    usual = np.random.get_bit_generator()
    try:
        expected = draws_after(lambda: np.random.seed(np.frombuffer(key, "<u4")))
        assert draws_after(lambda: numpy_global.seed(key)) == expected
    finally:
        np.random.set_bit_generator(usual)


def test_cells_follow_their_recurrence():
    boundary = 0
    for number in range(800):
        stop = boundary + min(max(8, boundary // 64), 65536)
        assert Cells().cell(boundary) == Cells().cell(stop - 1) == (number, boundary, stop)
        assert Cells().next_look(boundary) == stop
        boundary = stop
    assert boundary > 2 * 64 * 65536


@given(st.integers(1, 200_000), st.integers(0, 10**10))
def test_looks_are_boundaries_of_batches_and_not_far_apart(batch, index):
    cells = Cells(batch)
    assert cells.cell(index) == (k := index // batch, k * batch, (k + 1) * batch)
    assert cells.next_look(index) % batch == 0
    assert 0 < cells.next_look(index) - index <= max(batch, 8, index // 64)


def test_dyadic_cells_end_at_the_eighths_of_each_power_of_two():
    for power in range(6, 33):
        for eighth in range(1, 9):
            index = eighth * 2**power // 8
            assert Cells(dyadic=True).cell(index).start == index


@pytest.mark.parametrize("seed_range", [(0, 1), (1, 3), (-5, 250), (10, 1034)])
def test_integer_seeds_are_a_permutation_of_their_range(seed_range):
    low, high = seed_range
    seeds = [stream.integer_seed(3, i, seed_range) for i in range(high - low + 1)]
    assert sorted(seeds) == list(range(low, high + 1))
    with pytest.raises(ValueError, match="has no seed for sample"):
        stream.integer_seed(3, high - low + 1, seed_range)


def test_a_million_integer_seeds_are_distinct_and_in_range_and_look_random():
    seeds = np.array([stream.integer_seed(7, i, (1, 2**31 - 1)) for i in range(10**6)])
    assert len(np.unique(seeds)) == 10**6
    assert 1 <= seeds.min() < seeds.max() <= 2**31 - 1
    assert abs(np.corrcoef(seeds[1:], seeds[:-1])[0, 1]) < 0.004
    assert seeds.mean() / 2**31 == pytest.approx(0.5, abs=0.0012)
