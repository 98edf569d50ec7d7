import hashlib
import pickletools
import tracemalloc

import cloudpickle
import numpy as np
import pytest
from scipy import stats

from distmc import Integrand, replicated
from distmc.samples.stream import Cell
from distmc.simulators.base import SampleFailed
from distmc.simulators.marginals import Domain
from distmc.simulators.points.words import EDGE

SEQUENCES = [None, "sobol", "lattice"]


def coordinates(x):
    return x


def first(x):
    return x[:, 0]


def draw(simulator, start=0, stop=8, seed=7):
    drawn = simulator.draw(seed, Cell(start, start, stop))
    if simulator.per_sample:
        return drawn
    return drawn.values if drawn.layout.kind == "array" else drawn.layout.shaped(drawn.values.T)


@pytest.mark.parametrize(
    ("sequence", "point"),
    [
        (None, [0.8325213943953641, 0.9947419859448493, 0.1852170592194632]),
        ("sobol", [0.1904483150033155, 0.7964894791030367, 0.8779980875405834]),
        ("lattice", [0.6735520630821402, 0.19175526239321117, 0.12935050547919336]),
    ],
)
def test_the_points_that_a_seed_gives_never_change(sequence, point):
    simulator = Integrand(coordinates, 3).prepared(sequence)
    assert simulator.draw(7, simulator.cells.cell(2**29)).values[5].tolist() == point


@pytest.mark.parametrize(
    ("dimension", "digest"),
    [(1, "f1ec9b8d08e1"), (32, "b1194935d9a0"), (33, "7a6c655d4a05"), (1000, "ad7a7ab57465")],
)
def test_the_sobol_scramble_of_each_dimension_never_changes(dimension, digest):
    points = draw(Integrand(coordinates, dimension).prepared("sobol"), 1024, 1088)
    assert hashlib.sha256(points.astype("<f8").tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize(
    ("sequence", "points", "value"),
    [
        ("sobol", 1, 0.6100328157898687),
        ("sobol", 64, 0.24250316777908337),
        ("sobol", 8192, 0.24999931250473748),
        ("lattice", 64, 0.25033197537909224),
    ],
)
def test_the_replicates_that_a_seed_gives_never_change(sequence, points, value):
    simulator = replicated(Integrand(lambda x: x[:, 0] * x[:, -1], 1000), points, sequence)
    assert draw(simulator, 5, 6) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_another_seed_gives_other_points(sequence):
    simulator = Integrand(coordinates, 2).prepared(sequence)
    before, other, again = (draw(simulator, seed=seed) for seed in (1, 2, 1))
    assert (before != other).all()
    assert (before == again).all()


@pytest.mark.parametrize("sequence", ["sobol", "lattice"])
def test_the_cells_of_a_sequence_join_into_one_sequence(sequence):
    simulator = Integrand(coordinates, 40).prepared(sequence)
    cells = [simulator.cells.cell(0)]
    while cells[-1].stop < 4096:
        cells.append(simulator.cells.cell(cells[-1].stop))
    pieces = [simulator.draw(7, cell).values for cell in cells]
    assert np.array_equal(np.concatenate(pieces), draw(simulator, 0, 4096))


MARGINALS = [
    stats.norm(),
    stats.norm(3, scale=2),
    stats.uniform(-1, 4),
    stats.lognorm(0.5, 1, 3),
    stats.lognorm(s=2),
    stats.expon(scale=5),
    stats.gamma(2.5),
    stats.poisson(4),
    stats.t(3),
    stats.rv_discrete(name="norm", values=([1, 5], [0.25, 0.75])),
    stats.rv_histogram(([1, 3], [0, 1, 2])),
]


@pytest.mark.parametrize("sequence", SEQUENCES)
@pytest.mark.parametrize("domain", [MARGINALS * 2, *([m, m] for m in MARGINALS[1::3])])
def test_each_column_is_its_marginal_s_quantile(sequence, domain):
    unit = draw(Integrand(coordinates, len(domain)).prepared(sequence), 0, 64)
    x = draw(Integrand(coordinates, domain).prepared(sequence), 0, 64)
    for column, marginal in enumerate(domain):
        assert x[:, column] == pytest.approx(marginal.ppf(unit[:, column]), rel=1e-12)


def test_scipy_s_newer_distributions_are_marginals_too():
    x = draw(Integrand(coordinates, [stats.Normal(mu=2, sigma=3)]))
    assert x == pytest.approx(draw(Integrand(coordinates, [stats.norm(2, 3)])))


def test_a_subclass_that_borrows_a_name_keeps_its_own_quantiles():
    class Square(stats.rv_continuous):
        def _ppf(self, u):
            return u**2

    x = draw(Integrand(coordinates, [Square(name="norm", a=0, b=1)()]))
    assert x == pytest.approx(draw(Integrand(coordinates, 1)) ** 2)


def test_no_point_maps_to_an_infinite_coordinate():
    wild = [stats.cauchy(), stats.pareto(0.01), stats.lognorm(200), stats.norm(0, 1e308)]
    domain = Domain(MARGINALS + wild)
    assert np.isfinite(domain.mapped(np.tile([[EDGE], [1 - EDGE]], domain.dimension))).all()


def test_an_inverse_cdf_that_gives_nan_is_named():
    class Broken(stats.rv_continuous):
        def _ppf(self, u):
            return np.where(u == 0.5, u, np.nan)

    with pytest.raises(SampleFailed, match=r"inverse CDF of domain\[1\] gave nan at 0\."):
        draw(Integrand(first, [stats.norm(), Broken()()]))


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_common_marginals_travel_without_scipy_stats(sequence):
    pickled = cloudpickle.dumps(Integrand(np.sum, MARGINALS[:6]).prepared(sequence))
    assert not any("scipy" in str(argument) for _, argument, _ in pickletools.genops(pickled))


@pytest.mark.parametrize("sequence", SEQUENCES)
@pytest.mark.parametrize("domain", [3, [stats.norm()] * 3, [stats.t(3)] * 3, MARGINALS[4:7]])
def test_the_integrand_gets_writable_c_ordered_floats(sequence, domain):
    def check(x):
        assert (x.dtype, x.flags.c_contiguous, x.flags.writeable) == (np.float64, True, True)
        value = x[:, 0].copy()
        x[:] = 0
        return value

    simulator = Integrand(check, domain).prepared(sequence)
    assert np.array_equal(draw(simulator), draw(simulator))


@pytest.mark.parametrize(
    "simulator",
    [
        *(Integrand(first, 1000).prepared(sequence) for sequence in SEQUENCES),
        *(replicated(Integrand(first, 1000), 2**15, name) for name in ("sobol", "lattice")),
    ],
)
def test_high_dimensions_take_little_memory(simulator):
    tracemalloc.start()
    values = draw(simulator, 0, 1 if simulator.per_sample else 2**15)  # 260 MB of coordinates.
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.mean(values) == pytest.approx(0.5, abs=0.01)
    assert peak < 50e6


def test_named_outputs_and_a_reused_buffer_survive_slicing():
    buffer = np.empty(4096)

    def named(x):
        buffer[: len(x)] = x[:, 0]
        return {"a": buffer[: len(x)], "b": x[:, 1] > 0.5}

    x, values = (draw(Integrand(f, 100), 0, 1500) for f in (coordinates, named))
    assert np.array_equal(values["a"], x[:, 0])
    assert np.array_equal(values["b"], x[:, 1] > 0.5)


@pytest.mark.parametrize("dimension", [3, 8])
@pytest.mark.parametrize("f", [np.sum, lambda x: x[0] * x[1], lambda x: x.sum(axis=0)])
def test_an_integrand_of_the_wrong_shape_is_told_what_it_got(f, dimension):
    with pytest.raises(
        SampleFailed, match=rf"returned shape .* got x of shape \(\d, {dimension}\)"
    ):
        draw(Integrand(f, dimension))


@pytest.mark.parametrize("sequence", ["sobol", "lattice"])
def test_replicates_are_unbiased_and_uncorrelated(sequence):
    simulator = replicated(Integrand(lambda x: np.exp(3 * x).prod(axis=1), 3), 4, sequence)
    values = np.array([draw(simulator, i, i + 1) for i in range(4000)])
    assert stats.ttest_1samp(values, (np.expm1(3) / 3) ** 3).pvalue > 0.001
    assert stats.pearsonr(values[1:], values[:-1]).pvalue > 0.001


@pytest.mark.parametrize("constant", [0.1, 0.7, 1.7e308, 5e-324])
def test_the_replicate_of_a_constant_is_that_constant(constant):
    assert draw(replicated(Integrand(lambda x: np.full(len(x), constant), 200))) == constant


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_value_that_is_not_finite_spoils_its_replicate(bad):
    integrand = Integrand(lambda x: np.where(x[:, 0] < 1 / 1024, bad, 1), 200)
    assert not np.isfinite(draw(replicated(integrand)))


def test_a_replicate_has_the_shape_of_one_point_s_value():
    assert draw(replicated(Integrand(coordinates, 2))) == pytest.approx([0.5, 0.5], abs=1e-3)
    named = Integrand(lambda x: {"a": x[:, 0], "b": -x[:, 1]}, 2)
    assert draw(replicated(named)) == pytest.approx({"a": 0.5, "b": -0.5}, abs=1e-3)


@pytest.mark.parametrize(
    ("domain", "error", "message"),
    [
        (0, ValueError, "domain must be at least 1"),
        (2.5, ValueError, "domain must be a whole number"),
        (True, TypeError, "domain must be a whole number"),
        (10**12, ValueError, "at most 1,048,576 dimensions"),
        ("3", TypeError, "domain must be the dimension"),
        (stats.norm(), TypeError, "or a list with one frozen"),
        ([], ValueError, "domain is empty"),
        ([(0, 1)], TypeError, r"domain\[0\] must be a frozen .*uniform\(low, high - low\)"),
        ([stats.Normal], TypeError, "must be a frozen"),
        ([stats.multivariate_normal([0, 0])], TypeError, "of one variable"),
        ([stats.norm(), stats.gamma], TypeError, r"domain\[1\] is not frozen"),
        ([stats.norm([0, 1])], ValueError, "array parameters"),
        ([stats.norm(0, -1)], ValueError, "invalid parameters"),
    ],
)
def test_a_bad_domain_is_refused(domain, error, message):
    with pytest.raises(error, match=message):
        Integrand(first, domain)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Integrand(3, first), TypeError, "must be callable"),
        (lambda: replicated(first), TypeError, "needs distmc.Integrand"),
        (lambda: replicated(Integrand(first, 2), 1000), ValueError, "two, such as 512 or 1024"),
        (lambda: replicated(Integrand(first, 2), 0), ValueError, "points must be at least 1"),
        (lambda: replicated(Integrand(first, 2), 2**33), ValueError, "at most 4,294,967,296"),
        (lambda: replicated(Integrand(first, 2), 8, "halton"), ValueError, "'sobol' or 'lattice'"),
        (lambda: replicated(Integrand(first, 4097)), ValueError, "at most 4,096 dimensions"),
        (lambda: Integrand(first, 1025).prepared("lattice"), ValueError, "1,024 .* use sobol or"),
        (lambda: replicated(Integrand(first, 2)).prepared("sobol"), TypeError, "is not one"),
    ],
)
def test_bad_arguments_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_replicates_mean_of_several_outputs_is_not_biased_by_the_order_of_summing():
    def steps(x):
        return np.stack([x[:, 0], np.where(x[:, 0] < 0.25, 0.3, 0.9)], axis=1)

    simulator = replicated(Integrand(steps, 1), sequence="lattice").prepared(None)
    assert simulator.draw(1, Cell(0, 0, 1))[1] == pytest.approx(0.75, abs=1e-15)
