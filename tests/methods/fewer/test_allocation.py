import numpy as np
import pytest

from distmc import Sequential
from distmc.methods.base import Goal, Target
from distmc.methods.fewer.allocation import BUDGETED_COST, Pair
from distmc.methods.fewer.level_pilot import LevelPilot


def piloted(levels, costs, abs_tol, corrections=False, **goal):
    """A finished pilot. Each level is a function of three standard Gaussians."""
    z = np.random.default_rng(0).standard_normal((3, 1 << 14))
    goal = Goal((Target(0, abs_tol),), **goal)
    pilot = LevelPilot(Sequential(), goal, costs, corrections, [None] * len(levels))
    while (sizes := pilot.ask()) is not None:
        pilot.tell([f(*z)[:n, None] for f, n in zip(levels, sizes, strict=True)])
    return pilot


CONVERGING = [
    lambda a, b, c: a,
    lambda a, b, c: a + 0.1 * b,
    lambda a, b, c: a + 0.1 * b + 0.01 * c,
]


def test_a_long_run_is_nearly_as_cheap_as_giles_allocation():
    runs = piloted(CONVERGING, [1, 9, 91], 1e-4).allocation.runs
    assert list(runs) == [Pair(0, None), Pair(1, 0), Pair(2, 1)]
    first, second, third = runs.values()
    variance, cost = 1 / first + 0.01 / second + 1e-4 / third, first + 10 * second + 100 * third
    assert variance * cost < 1.15 * (1 + 0.1 * 10**0.5 + 0.01 * 10) ** 2


def test_a_short_run_takes_the_finest_level_alone():
    assert piloted(CONVERGING, [1, 9, 91], 1).allocation.runs == {Pair(2, None): 1}


def test_a_level_that_does_not_pay_is_stepped_over():
    levels = [lambda a, b, c: a, lambda a, b, c: c, lambda a, b, c: a + 0.01 * b]
    assert list(piloted(levels, [1, 10, 100], 0.003).allocation.runs) == [(0, None), (2, 0)]


def test_corrections_are_all_kept():
    levels = [lambda a, b, c: a, lambda a, b, c: b, lambda a, b, c: 0.01 * c - b]
    runs = piloted(levels, [1, 10, 100], 0.01, corrections=True).allocation.runs
    assert list(runs) == [(0, None), (1, None), (2, None)]


@pytest.mark.parametrize("offset", [0, 0.1])
def test_levels_that_have_always_agreed_get_runs_enough_to_show_a_rare_jump(offset):
    levels = [lambda a, b, c: 1.0 * (a > 0), lambda a, b, c: (a > 0) + offset]
    pilot = piloted(levels, [1, 100], 0.001)
    # A jump that no run shows then has a chance below 3/runs, and so a mean below a third of ε.
    assert pilot.calls()[1] > 10 / 0.001


def test_a_dear_level_that_hardly_differs_still_runs_enough_to_meet_a_rare_jump():
    pilot = piloted([CONVERGING[0], lambda a, b, c: a + 1e-6 * b], [1, 1e7], 0.001)
    assert 3 / 0.001 * 0.9 < pilot.calls()[1] < 6 / 0.001


@pytest.mark.parametrize("abs_tol", [0, 1e-6])
def test_a_budget_limits_the_cost_of_a_sample(abs_tol):
    allocation = piloted(CONVERGING, [1, 9, 91], abs_tol, max_samples=1000).allocation
    assert allocation.cost <= BUDGETED_COST * 91
    assert allocation.runs[0, None] > 50
