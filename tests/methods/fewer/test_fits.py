import math
from statistics import NormalDist

import numpy as np
import pytest
from scipy import stats

from distmc import Function, Sequential
from distmc.engine.fewer.sources import inputs_of
from distmc.methods.base import Goal, Target
from distmc.methods.fewer import regression
from distmc.methods.fewer.control_pilot import ControlPilot, rehearse
from distmc.methods.fewer.pricing import Pricing
from distmc.methods.fewer.stated_means import refuted, rounding
from distmc.methods.fewer.terms import Points, candidates
from distmc.methods.fewer.variables import FAMILIES
from distmc.samples.sums import Sums


def variables(parameters):
    return inputs_of(Function(lambda rng, **_: 0, parameters=parameters), int).variables


def fitted(f, laws, rel_tol, seed=0):
    """A pilot's size, and the output and its residual on fresh samples."""
    known = variables({f"x{j}": law for j, law in enumerate(laws)})
    rng = np.random.default_rng(seed)
    x = np.column_stack([law.rvs(22_500, random_state=rng) for law in laws])
    y = f(x)
    pilot = ControlPilot(known, Pricing(Sequential(), Goal((Target(0, rel_tol=rel_tol),))))
    rehearse(pilot, lambda n: Points(known, x[:n], ranked=False), y[:2500, None])
    fit = pilot.choices[0].fit.at(Points(known, x[2500:], ranked=False))
    return pilot.size, y[2500:], y[2500:] - fit


def all_factors(law, x):
    (variable,) = variables({"x": law})
    factors, points = variable.factors, Points([variable], x[:, None], ranked=False)
    for family in FAMILIES:
        for degree in range(1, 1 + factors.degrees(factors.family(family))):
            yield points.values(((0, degree),), family)


@pytest.mark.parametrize(
    "law",
    [stats.norm(5, 2), stats.uniform(), stats.lognorm(1.5), stats.cauchy(), stats.pareto(1.5)],
    ids=lambda law: law.dist.name,
)
def test_every_factor_has_mean_zero_even_without_moments(law):
    scores = np.linspace(-7.5, 7.5, 30_001)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    found = list(all_factors(law, law.ppf(stats.norm.cdf(scores))))
    assert len(found) >= 4
    for values in found:
        assert abs((weights * values).sum()) < 1e-6
        assert (weights * values**2).sum() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("law", [stats.poisson(3), stats.bernoulli(0.3), stats.randint(0, 5000)])
def test_a_discrete_parameters_factors_have_mean_zero(law):
    x = np.arange(5000.0)
    means = [(law.pmf(x) * values).sum() for values in all_factors(law, x)]
    assert means == pytest.approx([0] * max(len(means), 2), abs=1e-12)


class OneAtATime:
    ppf, cdf = NormalDist().inv_cdf, NormalDist().cdf

    def rvs(self, random_state):
        return random_state.normal()


class Clipped:
    ppf, cdf = stats.norm.ppf, stats.norm.cdf

    def rvs(self, random_state):
        return np.clip(random_state.normal(), -2.5, 2.5)


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.02, loc=1),
        stats.wrapcauchy(0.3, loc=1),
        stats.vonmises(1, scale=2),
        stats.rv_discrete(values=([0.1, 0.2, 0.3], [0.3, 0.4, 0.3]))(loc=0.7),
        stats.poisson(3, loc=-2.5),
        Clipped(),
        OneAtATime(),
    ],
)
def test_a_parameter_whose_draws_belie_its_distribution_function_is_left_out(law):
    assert candidates(variables({"x": law}), "value", [], 10) == []


def test_parameters_that_are_drawn_together_are_never_multiplied():
    joint = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
    known = variables({("a", "b"): joint, "c": stats.norm()})
    terms = candidates(known, "value", [((0, 1), (2, 1))], 500)
    products = {tuple(j for j, _ in term) for term in terms if len(term) > 1}
    assert products == {(0, 2), (1, 2)}


def test_forward_selection_is_least_squares_and_skips_constant_and_collinear_features():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 50))
    y = 3 * a - b + rng.normal(size=50)
    features = np.array([a, np.full(50, 0.1), b, a + b])
    path = regression.forward(features, y, np.zeros(50, bool), np.ones(4), 4)
    assert len(path.chosen) == 2
    exact = np.linalg.lstsq(np.column_stack([*features[path.chosen], np.ones(50)]), y)[0]
    assert path.coefficients(2) == pytest.approx(exact[:2])


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_to_unbounded_inputs_leaves_light_tails(seed):
    laws = [stats.norm(1000, 100), stats.lognorm(0.1), stats.norm(0.1, 0.004)]
    size, y, residual = fitted(lambda x: x[:, 0] / x[:, 1] / x[:, 2] ** 3, laws, 0.001, seed)
    assert size < 400
    assert y.var() > 200 * residual.var()
    assert stats.kurtosis(residual, fisher=False) < 50


def test_the_few_that_matter_are_found_among_more_parameters_than_samples():
    laws = [stats.uniform()] * 200
    size, y, residual = fitted(lambda x: 2 * x[:, 17] + x[:, 150], laws, 0.003)
    assert size < 200
    assert y.var() > 300 * residual.var()


def test_a_pilot_that_finds_nothing_stays_a_small_part_of_the_run():
    size, y, residual = fitted(lambda x: 1 + np.sin(1e6 * x[:, 0]), [stats.uniform()] * 3, 0.03)
    assert (residual == y).all()
    assert size < 0.1 * (1.96 * y.std() / 0.03) ** 2


def test_a_true_mean_is_not_refuted_by_skewed_samples_but_a_wrong_one_is():
    samples = Sums.fast(np.random.default_rng(0).lognormal(0, 1, (200, 1000)))
    assert refuted(dict.fromkeys(range(1000), math.exp(0.5)), samples) == []
    assert len(refuted(dict.fromkeys(range(1000), 6.0), samples)) > 950


def test_only_a_mean_that_looks_rounded_has_a_rounding_error():
    assert list(map(rounding, [0.0, 0.3, 1.125, 1234.0])) == [0] * 4
    assert (rounding(5.91), rounding(-1.234e-7)) == pytest.approx((0.005, 5e-11), abs=0)
