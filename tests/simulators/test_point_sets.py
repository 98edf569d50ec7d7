import hashlib
import runpy
import tracemalloc
from functools import partial
from itertools import islice

import numpy as np
import pytest
from scipy import stats

from distmc.simulators.points import lattice, sobol
from distmc.simulators.points.words import EDGE, table_rows, to_unit
from support import ROOT


def rng(seed=1):
    return np.random.default_rng(seed)


SEQUENCES = [sobol.sequence, lattice.ShiftedLattice]
NETS = {
    "sequence": lambda d, seed=1: sobol.sequence(d, rng(seed)),
    "set": lambda d, seed=1: sobol.point_set(d, rng(seed), 1024),
}
RANDOMIZED = {**NETS, "lattice": lambda d, seed=1: lattice.ShiftedLattice(d, rng(seed))}


def as_set(points):
    return set(map(bytes, points))


def test_the_extreme_words_stay_inside_the_open_interval():
    assert to_unit(np.array([0, 2**64 - 1], np.uint64)).tolist() == [EDGE, 1 - EDGE]


@pytest.mark.parametrize(("dimension", "bits"), [(sobol.MAX_DIMENSION, 18), (2, 24)])
def test_direction_numbers_agree_with_scipy(dimension, bits):
    theirs = stats.qmc.Sobol(dimension, scramble=False)
    for bit in range(1, bits):
        # In scipy's Gray-code order, point 2ᵇ⁺¹ − 1 is the b-th direction number.
        theirs.fast_forward(2 ** (bit + 1) - 1 - theirs.num_generated)
        assert np.array_equal(sobol.directions(dimension)[bit] / 2.0**64, theirs.random(1)[0])


@pytest.mark.parametrize("net", NETS)
def test_every_sobol_coordinate_has_one_point_in_each_stratum(net):
    strata = np.sort(NETS[net](1000).block(0, 1024) >> 54, axis=0)
    assert (strata == np.arange(1024)[:, None]).all()


@pytest.mark.parametrize("net", NETS)
@pytest.mark.parametrize("start", [0, 768])
def test_the_first_two_sobol_coordinates_fill_every_elementary_box(net, start):
    x = to_unit(NETS[net](2).block(start, 256))
    for across in 2 ** np.arange(9):
        counts, *_ = np.histogram2d(*x.T, bins=(across, 256 // across), range=[(0, 1)] * 2)
        assert (counts == 1).all()


@pytest.mark.parametrize("scramble", [sobol.sequence, partial(sobol.point_set, points=4096)])
def test_more_points_than_masks_are_still_stratified(scramble):
    points = scramble(4096, rng())
    columns = np.concatenate([points.block(i, 256)[:, ::500].copy() for i in range(0, 4096, 256)])
    assert (np.sort(columns >> 52, axis=0) == np.arange(4096)[:, None]).all()


def test_sobol_points_are_a_coset_of_a_group_under_xor_before_scrambling():
    points = sobol.unscrambled(50).block(2**29, 64)
    group = points ^ points[0]
    assert len(as_set(group)) == 64
    assert all(as_set(group ^ element) == as_set(group) for element in group)


def test_lattice_points_are_a_group_under_addition_modulo_one():
    group = lattice.unshifted(250).block(0, 64)
    assert len(as_set(group)) == 64
    assert all(as_set(group + element) == as_set(group) for element in group)


@pytest.mark.parametrize("index", [0, 1, 6, 1000, 2**29 + 5, 2**32 - 1])
def test_a_lattice_point_is_the_tent_of_the_shifted_radical_inverse_multiple(index):
    vector = [row[0] for row in table_rows("lattice_vector.txt", 5)]
    mirrored = int(f"{index:032b}"[::-1], 2)
    shift = rng().bit_generator.random_raw(5) / 2.0**64
    x = (np.array([mirrored * z % 2**32 / 2**32 for z in vector]) + shift) % 1
    point = to_unit(lattice.ShiftedLattice(5, rng()).block(index, 1))[0]
    assert point == pytest.approx(1 - abs(2 * x - 1), abs=1e-14)


def test_every_lattice_coordinate_has_two_points_in_each_pair_of_strata():
    points = lattice.ShiftedLattice(lattice.MAX_DIMENSION, rng()).block(0, 1024)
    assert (np.sort(points >> 55, axis=0) == np.arange(1024)[:, None] // 2).all()


@pytest.mark.parametrize("kind", RANDOMIZED)
@pytest.mark.parametrize("size", [1, 8, 128])
def test_any_split_into_blocks_gives_the_same_points(kind, size):
    pieces = [RANDOMIZED[kind](7).block(start, size) for start in range(0, 256, size)]
    assert np.array_equal(np.concatenate(pieces), RANDOMIZED[kind](7).block(0, 256))


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_the_far_end_of_a_sequence_is_reached_without_the_points_before_it(sequence):
    points = sequence(1000, rng())
    tracemalloc.start()
    far = points.block(2**32 - 8, 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(as_set(far)) == 8
    assert peak < 10 * far.nbytes


@pytest.mark.parametrize("sequence", SEQUENCES)
@pytest.mark.parametrize(("start", "size"), [(2**32, 8), (4, 8), (0, 12)])
def test_a_block_that_does_not_exist_is_refused(sequence, start, size):
    with pytest.raises(ValueError, match="no aligned block"):
        sequence(2, rng()).block(start, size)


@pytest.mark.parametrize("kind", RANDOMIZED)
def test_each_point_is_uniform_on_the_cube_over_the_randomizations(kind):
    x = np.array([to_unit(RANDOMIZED[kind](2, seed).block(0, 8)) for seed in range(400)])
    for point in x.transpose(1, 2, 0):
        counts, *_ = np.histogram2d(*point, bins=5, range=[(0, 1)] * 2)
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_the_error_on_a_smooth_integrand_falls_faster_than_n_to_the_minus_09(sequence):
    sizes = 2 ** np.arange(7, 17)
    errors = []
    for seed in range(16):
        x = to_unit(sequence(5, rng(seed)).block(0, int(sizes[-1])))
        errors.append(np.cumsum(np.exp(x.mean(axis=1)) - (5 * np.expm1(0.2)) ** 5)[sizes - 1])
    rms = np.sqrt(np.mean(np.square(errors), axis=0)) / sizes
    assert np.polyfit(np.log(sizes), np.log(rms), 1)[0] < -0.9


@pytest.mark.parametrize("net", NETS)
def test_the_mean_over_scrambled_points_is_close_to_gaussian(net):
    # A linear scramble gives a kurtosis in the hundreds here.
    means = [to_unit(NETS[net](1, seed).block(0, 1024)).mean() for seed in range(600)]
    assert stats.kurtosis(means, fisher=False) < 3.7


@pytest.mark.parametrize(
    ("name", "rows", "digest"),
    [
        ("sobol_directions.txt", 4095, "c5e0bc20148394fa"),
        ("lattice_vector.txt", 1024, "b68a1b84147507b3"),
    ],
)
def test_the_tables_never_change(name, rows, digest):
    table = list(table_rows(name, 10**6))
    assert (len(table), hashlib.sha256(repr(table).encode()).hexdigest()[:16]) == (rows, digest)


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(ROOT / "scripts" / "lattice_search.py")


def test_the_search_script_gives_the_shipped_vector(script):
    found = [script["extended"](*item) for item in enumerate(islice(script["search"](), 3), 1)]
    assert [[z] for z in found] == list(table_rows("lattice_vector.txt", 3))


def test_the_fast_search_minimizes_its_criterion(script):
    def squared_error(vector, n):
        x = np.outer(np.arange(n), vector) % n / n
        return (1 + (x * x - x + 1 / 6) / np.arange(1, len(vector) + 1)).prod(axis=1).mean() - 1

    vector = list(islice(script["search"](4, 8), 5))
    for known in range(1, 5):
        before = vector[:known]
        additions = np.array(
            [
                [
                    squared_error([*before, z], n) - squared_error(before, n)
                    for z in range(1, 256, 2)
                ]
                for n in (16, 32, 64, 128, 256)
            ]
        )
        scores = (additions / additions.min(axis=1, keepdims=True)).max(axis=0)
        assert scores[vector[known] // 2] <= script["TIE"] * scores.min()
