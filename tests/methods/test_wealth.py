"""The hedged bound: its wealth, its scan, the order of its bets, and the rounding of its sums."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmc import Bounded, Sequential
from distmc.methods.anytime.blocks import Block, Frame
from distmc.methods.anytime.hedged import HedgedBound
from distmc.methods.anytime.proved import scan
from distmc.methods.anytime.proved.bounded_game import BoundedGame
from distmc.methods.anytime.proved.kurtosis_game import KurtosisGame
from distmc.methods.anytime.proved.ledger import Flat, Grid, Ledger
from distmc.samples.sums import Sums
from support.laws import SLACK, blocks, coin, laws, multisets
from support.rules import drive, goal, sampled

ONE = np.ones((1, 1, 1))


@pytest.fixture(autouse=True, scope="module")
def quiet():
    with np.errstate(all="ignore"):
        yield


def expected_wealth(game, law, points, norm, bets, candidate, peek=False):
    """Over every path of four blocks of two samples: an opening, a flat bet and two hedged ones."""
    counts, chances = multisets(law, 2)
    paths = np.array(list(itertools.product(range(len(counts)), repeat=4)))
    ledger, lanes = Ledger(game), np.ones((1, len(paths), 1))
    for number, rows in enumerate(paths.T):
        block = blocks(points, counts[rows])
        bet = bets[number] * lanes * (block.mean > candidate if peek else 1)
        if number == 2:
            ledger.fix(Grid(ONE, ONE))
        if number < 2:
            ledger.place(Flat(bet, opening=number == 0))
        else:
            ledger.place(lambda wealth, bet=bet: np.where(wealth.log(norm) < 0, bet, 0))
        ledger.settle(block)
    wealth = ledger.hedged_wealth(ledger.flat_wealth(ONE)(candidate * lanes))
    return chances[paths].prod(axis=1) @ np.exp(wealth.log(norm).ravel())


four_bets = st.lists(st.floats(0, 1) | st.sampled_from([-0.5, 3, math.nan]), min_size=4, max_size=4)


@settings(max_examples=40)
@given(laws(), four_bets, st.sampled_from([0.1, 1]), st.just(0) | st.floats(0, 1))
def test_no_strategy_gains_against_a_true_claim(law, bets, scale, room):
    norm, small = law.kurtosis**0.25, np.multiply(bets, scale)
    assert expected_wealth(KurtosisGame(), law, law.standard, norm, small, room) <= SLACK
    bounded = BoundedGame(0 * ONE)
    assert expected_wealth(bounded, law, law.points, 0, bets, law.mean + room) <= SLACK


def test_the_wealth_is_nearly_fair_and_a_strategy_that_sees_its_block_gains():
    law, bets = coin(0.5), [0.2] * 4
    for play in (
        (KurtosisGame(), law, law.standard, 1, bets, 0),
        (BoundedGame(0 * ONE), law, law.points, 0, bets, 0.5),
    ):
        assert 0.99 < expected_wealth(*play) <= SLACK
        assert expected_wealth(*play, peek=True) > 1.15


def test_a_wild_opening_costs_only_its_stake():
    ledger = Ledger(KurtosisGame())
    ledger.place(Flat(1e9 * ONE, opening=True))
    ledger.settle(Block(100, 0 * ONE, ONE, 0 * ONE, 3 * ONE))
    assert ledger.flat_wealth(ONE)(0 * ONE).log(ONE).item() == pytest.approx(math.log(0.25))


def test_the_ledger_refuses_what_the_proof_does_not_allow():
    ledger = Ledger(KurtosisGame())
    with pytest.raises(ValueError, match="flat before the grid"):
        ledger.place(lambda wealth: ONE)
    ledger.place(Flat(ONE, opening=False))
    ledger.settle(Block(100, 0 * ONE, ONE, 0 * ONE, 3 * ONE))
    with pytest.raises(ValueError, match="opening must come before"):
        ledger.place(Flat(ONE, opening=True))
    ledger.fix(Grid(ONE, ONE))
    with pytest.raises(ValueError, match="hedged after"):
        ledger.place(Flat(ONE, opening=False))
    with pytest.raises(ValueError, match="fixed already"):
        ledger.fix(Grid(2 * ONE, ONE))


@given(st.lists(st.booleans(), min_size=12, max_size=12), st.floats(-3, 2.9), st.floats(-3, 2.9))
def test_the_scan_never_passes_a_point_that_stands(rejected, start, end):
    numbers, expected = np.arange(-6.0, 6), start
    for point, fell in zip(numbers / 2, rejected, strict=True):
        if point + 0.5 > start:
            if not fell or point > end:
                break
            expected = max(start, point)
    found = scan.grid_limits(numbers * ONE, np.array(rejected), start * ONE, end * ONE, ONE / 2)
    assert found.item() == expected


@pytest.mark.parametrize("start", [-math.inf, math.nan, -1e9])
def test_a_scan_that_cannot_be_made_leaves_the_known_limit(start):
    ledger = Ledger(KurtosisGame())
    ledger.fix(Grid(ONE, ONE))
    found = HedgedBound(ledger, 0.05).limits(start * ONE, ONE, ONE, None)
    np.testing.assert_equal(found.item(), start)


@pytest.mark.parametrize("method", [Sequential(), Bounded(-9, 9)], ids=lambda method: method.name)
class TestTheRule:
    def test_each_bet_is_placed_before_its_block_is_known(self, method, monkeypatch):
        def bets(change_at):
            placed = []
            values = np.random.default_rng(0).standard_normal(1500)
            values[change_at:] *= -0.5
            rest = iter(values)
            monkeypatch.setattr(
                Ledger, "settle", lambda *both: (settle(*both), placed.append(both))
            )
            source = sampled(lambda _, n: np.fromiter(rest, float, n))
            run = drive(method, goal(max_samples=1500), source, watch=True)
            ledger = placed[0][0]
            wealth = ledger.flat_wealth(ledger.grid.unit)(ONE * np.linspace(-0.3, 0.3, 7))
            found = [flat.bets for flat, _ in ledger.flat]
            for hedge, block in ledger.hedged:
                found.append(hedge(wealth))
                wealth = wealth.after(ledger.game, block, found[-1])
            return [asked for asked, _ in run.horizons], found

        settle = Ledger.settle
        looks, usual = bets(1500)
        for number in (1, len(looks) // 2, len(looks) - 3):
            other_looks, other = bets(looks[number])
            assert other_looks[: number + 2] == looks[: number + 2]
            assert all(map(np.array_equal, usual[: number + 1], other))
            assert not np.array_equal(usual[number + 1], other[number + 1])

    def test_limits_do_not_depend_on_when_they_were_asked_for(self, method):
        values = np.random.default_rng(1).standard_normal((3000, 1))

        def last_report(every):
            rule, total = method.start(goal(max_samples=3000)), Sums()
            while (asked := rule.ask()) is not None:
                for stop in sorted({*range(total.n + 1, asked, every), asked}):
                    total += Sums.exact(values[total.n : stop])
                    if every < 3000:
                        rule.report(stop, total)
                rule.tell(total)
            return rule.report(3000, total)

        assert last_report(50) == last_report(3000)


@pytest.mark.parametrize(
    ("offset", "scale"), [(0, 1), (1e9, 1), (1e9, 1e-6), (0, 1e300), (0, 1e-300), (1e300, 1e290)]
)
@pytest.mark.parametrize("law", ["standard_normal", "lognormal", "standard_cauchy"])
def test_the_growth_from_rounded_sums_is_just_below_the_exact_one(offset, scale, law):
    values = offset + scale * getattr(np.random.default_rng(2), law)(size=(200, 1))
    frame, bet, candidate = Frame([0], [values[0, 0]]), 0.3 / scale, -0.2 * scale
    found = KurtosisGame().growth(frame.block(Sums.fast(values), Sums()), bet, candidate)[0].item()
    centre = Fraction(values[0, 0]) + Fraction(candidate)
    us = [Fraction(bet) * (Fraction(value) - centre) for value in values.ravel()]
    exact = sum(u - u**2 / 2 + u**3 / 3 - u**4 / 4 for u in us)
    allowance = sum(u**2 + u**4 for u in us) / 2**28
    assert (exact - Fraction(found)) / allowance == pytest.approx(1, abs=1e-3)


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(-1e300, 1e300))
def test_limits_are_rounded_down_by_the_least_amount(origin, offset):
    low = Frame([0], [origin]).absolute(offset * ONE)[0].item()
    if math.isfinite(low) and math.isfinite(origin + offset):
        assert low <= Fraction(origin) + Fraction(offset) < math.nextafter(low, math.inf)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e300), (0, 1e-300), (3, 0)])
def test_merged_blocks_have_the_moments_of_all_their_samples(offset, scale):
    values = offset + scale * np.random.default_rng(3).lognormal(size=(40, 2))
    frame, part, whole = Frame([0, 1], values[0]), Sums.exact(values[:7]), Sums.exact(values)
    merged = frame.block(part, Sums()).merged(frame.block(whole, part))
    for found, exact in zip(merged, frame.block(whole, Sums()), strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-12)
