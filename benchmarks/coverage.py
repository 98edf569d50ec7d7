"""Coverage

How often each rule misses, over 4,000 seeded runs a case, at alpha = 0.05 and at alpha = 0.4, where
a fault would show more plainly. A run misses if the true mean of any output lies outside its
interval, or if it claims to have converged with an error above the tolerance. Runs whose samples
raised a doubt count like the rest. The rules are fed sums directly, without the engine. A *spike*
is a rare 1 among 0s, and a *jump* is a rare step added to a Gaussian, of the size that makes the
kurtosis 50. The last two columns give the same problem to the unproved `CLT` at alpha = 0.05, with
its defaults and with the textbook pilot of 30.

The second table tests the step that [the proof](proofs.md#the-hedged-bound) turns on. The true mean
is put on the grid, the bets aim to end at 1,500 samples and go on to 3,000, and the penalty is the
true one. It counts the runs in which that point is ever rejected, on the worse side. The rows that
cheat drop each bet that its block would lose, and show that both checks can fail.
"""

import contextlib
import math
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import NamedTuple
from unittest import mock

import numpy as np

from benchmarks.common import checked, table
from benchmarks.sources import Draw, Source, events, follow, jumps, lognormal, spike_chance, values
from distmc import CLT, Bounded, Sequential, TwoStage
from distmc.methods.anytime.blocks import SIDES, Block, Frame, by_output
from distmc.methods.anytime.proved.ledger import Ledger
from distmc.methods.anytime.strategy.browne import Timing
from distmc.methods.base import Goal, Method, Target
from distmc.samples.outputs import Layout
from distmc.samples.stream import Cells

REPEATS = 4000
ALPHAS = 0.05, 0.4
DEADLINE = 1500
SPIKE = spike_chance(50)


class Case(NamedTuple):
    name: str
    method: Method
    source: Source
    mean: float
    abs_tol: float = 0.0
    rel_tol: float = 0.0
    max_samples: int | None = None
    outputs: int = 1
    batch: int | None = None
    cheats: bool = False


def cases() -> list[Case]:
    default, unit = Sequential(), Bounded(0, 1)
    gaussian = values(lambda rng, n: rng.standard_normal(n))
    exponential = values(lambda rng, n: rng.exponential(size=n))
    student = values(lambda rng, n: rng.standard_t(5, n))
    negative = values(lambda rng, n: -rng.exponential(size=n))
    ten = values(lambda rng, n: rng.exponential(size=(n, 10)))
    p, rare = SPIKE, spike_chance(1000)
    return [
        Case("Gaussian", default, gaussian, 0, 0.1),
        Case("Exponential", default, exponential, 1, 0.1),
        Case("Lognormal, kurtosis 34", default, values(lognormal), 0, 0.115),
        Case("Student t, 5 degrees", default, student, 0, 0.15),
        Case("Jump up, 1 in 1,000", default, values(jumps(1e-3, 1)), 0, 0.08),
        Case("Jump down, 1 in 300", default, values(jumps(1 / 300, -1)), 0, 0.1),
        Case("Jump down, 1 in 10,000", default, values(jumps(1e-4, -1)), 0, 0.04),
        Case("Spike, kurtosis 50", default, events(p), p, 0.01),
        Case("Spike, kurtosis 50; fixed-size finish", default, events(p), p, 1e-4, batch=20_000),
        Case("Spike, kurtosis 1000", Sequential(1000), events(rare), rare, 5e-4, batch=500),
        Case("Ten exponential outputs", default, ten, 1, 0.15, outputs=10, batch=64),
        Case("Negative exponential", default, negative, -1, rel_tol=0.1),
        Case("Spike, kurtosis 50; cut short", default, events(p), p, 1e-4, max_samples=2000),
        Case("Exponential; budget alone", default, exponential, 1, max_samples=1000),
        Case("Bernoulli(0.5)", unit, events(0.5), 0.5, 0.03),
        Case("Bernoulli(0.1)", unit, events(0.1), 0.1, rel_tol=0.2),
        Case("Bernoulli(0.01)", unit, events(0.01), 0.01, 0.005),
        Case("Bernoulli(0.001)", unit, events(0.001), 0.001, rel_tol=0.3, batch=2000),
        Case("Bernoulli(0.001)", unit, events(0.001), 0.001, 5e-4, batch=500),
        Case("Bernoulli(0.01); cut short", unit, events(0.01), 0.01, 1e-4, max_samples=2000),
        Case("Spike, kurtosis 50", TwoStage(), events(p), p, 0.001),
        Case("Spike, kurtosis 50", TwoStage(), events(p), p, rel_tol=0.05),
        Case("Spike, kurtosis 50", TwoStage(), events(p), p, 5e-4, 0.05),
        Case("Spike, kurtosis 50; cut short", TwoStage(), events(p), p, 1e-4, max_samples=10**5),
        Case("Gaussian; cheating", default, gaussian, 0, max_samples=3000, cheats=True),
        Case("Bernoulli(0.5); cheating", unit, events(0.5), 0.5, max_samples=3000, cheats=True),
    ]


def cheating(cheats: bool) -> contextlib.AbstractContextManager:
    """Let hedged bets see their block, and sit it out where it would go against them."""
    honest = Ledger.settle

    def settle(ledger: Ledger, block: Block) -> None:
        honest(ledger, block)
        if ledger.hedged:
            hedge, _ = ledger.hedged.pop()
            ledger.hedged.append((lambda w: hedge(w) * (block.mean > w.candidates), block))

    return mock.patch.object(Ledger, "settle", settle) if cheats else contextlib.nullcontext()


def misses(case: Case, method: Method, alpha: float) -> tuple[float, float]:
    """The share of runs that miss, and the median sample count."""
    targets = tuple(Target(i, case.abs_tol, case.rel_tol) for i in range(case.outputs))
    layout = Layout.array(case.outputs)
    goal = Goal(targets, alpha, case.max_samples, layout=layout, cells=Cells(case.batch))
    tolerance = max(case.abs_tol, case.rel_tol * abs(case.mean))
    missed, counts = 0, []
    for seed in range(REPEATS // 10 if case.cheats else REPEATS):
        with cheating(case.cheats):
            count, report = follow(method, goal, case.source, seed)
        counts.append(count)
        good = len(report.intervals) == case.outputs
        for output, (low, high) in report.intervals.items():
            error = abs(report.means.get(output, report.averaged[output].mean) - case.mean)
            good &= low <= case.mean <= high and (error <= tolerance or not report.converged)
        missed += not good
    return missed / len(counts), median(counts)


def measure(number: int) -> tuple[bool, list[str]]:
    """Whether the case comes out as it should, and its row."""
    case = cases()[number]
    rates, counts = zip(*(misses(case, case.method, alpha) for alpha in ALPHAS), strict=True)
    baselines = [
        f"{misses(case, clt, ALPHAS[0])[0]:.1%}"
        if clt.n_sigma < (case.max_samples or math.inf) and not case.cheats
        else "–"
        for clt in (CLT(), CLT(n_sigma=30, inflation=1.001))
    ]
    asked = {key: getattr(case, key) for key in ("abs_tol", "rel_tol", "max_samples", "batch")}
    settings = ", ".join(f"{key}={value:g}" for key, value in asked.items() if value)
    row = [case.name, type(case.method).__name__, settings, f"{counts[0]:,.0f}"]
    sound = all((rate > alpha) == case.cheats for rate, alpha in zip(rates, ALPHAS, strict=True))
    return sound, [*row, *(f"{rate:.2%}" for rate in rates), *baselines]


class Law(NamedTuple):
    name: str
    method: Method
    draw: Draw
    mean: float
    fourth: float = 0.0
    """κσ⁴."""
    cheats: bool = False


def laws() -> list[Law]:
    default, unit = Sequential(), Bounded(0, 1)

    def coin(p: float) -> Draw:
        return lambda rng, n: 1.0 * (rng.random(n) < p)

    return [
        Law("Gaussian, with κ = 3", Sequential(3), lambda rng, n: rng.standard_normal(n), 0, 3),
        Law("Exponential, with κ = 9", Sequential(9), lambda rng, n: rng.exponential(1, n), 1, 9),
        Law("Lognormal, kurtosis 34", default, lognormal, 0, 50),
        Law("Spike, kurtosis 50", default, coin(SPIKE), SPIKE, 50 * (SPIKE - SPIKE**2) ** 2),
        *(
            Law(f"Jump {way}, 1 in {odds:,}", default, jumps(1 / odds, sign), 0, 50)
            for odds in (300, 1000, 10_000)
            for way, sign in (("up", 1), ("down", -1))
        ),
        Law("Bernoulli(0.5)", unit, coin(0.5), 0.5),
        Law("Bernoulli(0.01)", unit, coin(0.01), 0.01),
        Law("Beta(2, 18)", unit, lambda rng, n: rng.beta(2, 18, n), 0.1),
        Law("Jump up, 1 in 1,000; cheating", default, jumps(1e-3, 1), 0, 50, cheats=True),
        Law("Bernoulli(0.5); cheating", unit, coin(0.5), 0.5, cheats=True),
    ]


def block_of(rows: np.ndarray) -> Block:
    """Each row is one run's samples, and takes the place of an output."""
    mean, std = rows.mean(axis=1), rows.std(axis=1) * (np.ptp(rows, axis=1) > 0)
    scores = (rows - mean[:, None]) / np.where(std, std, np.inf)[:, None]
    squares = scores * scores
    shape = map(by_output, ((squares * scores).mean(axis=1), (squares * squares).mean(axis=1)))
    return Block(
        rows.shape[1], SIDES * by_output(mean), by_output(std), SIDES * next(shape), *shape
    )


def rejections(law: Law, alpha: float) -> tuple[float, float]:
    """The share of runs that ever reject the true mean on the worse side, and its limit."""
    rng, rule = np.random.default_rng(0), law.method.start(Goal((Target(0),), alpha, 2 * DEADLINE))
    game, gambler = rule.players(Frame([0], [law.mean]))
    ledger, truth, norm = Ledger(game), np.zeros((2, REPEATS, 1)), np.array(law.fourth**0.25)

    def draw(n: int) -> Block:
        return block_of(law.draw(rng, REPEATS * n).reshape(REPEATS, n) - law.mean)

    seen, ever, wealth = draw(8), truth > 0, None
    with np.errstate(all="ignore"), cheating(law.cheats):
        while seen.n < 2 * DEADLINE:
            n = rule.look_from(seen.n + gambler.block_length(ledger, seen.n, DEADLINE, False))
            gambler.bet(ledger, seen, Timing(seen.n, n - seen.n, DEADLINE, False), truth)
            ledger.settle(block := draw(n - seen.n))
            seen = seen.merged(block)
            if ledger.grid is None:
                wealth = ledger.flat_wealth(np.ones(1))(truth)
            else:
                wealth = ledger.hedged_wealth(wealth, len(ledger.hedged) - 1)
            ever |= wealth.log(norm) >= -math.log(rule.level)
    return float(ever.mean(axis=1).max()), rule.level


def measure_rejections(number: int) -> tuple[bool, list[str]]:
    law, sound, row = laws()[number], True, []
    for alpha in ALPHAS:
        rate, limit = rejections(law, alpha)
        # The bound is nearly sharp, so a sound rule's count may pass it by chance.
        sound &= (rate > limit + 3 * math.sqrt(limit * (1 - limit) / REPEATS)) == law.cheats
        row += [f"{rate:.2%}", f"{limit:.2%}"]
    return sound, [law.name, type(law.method).__name__, *row]


def run() -> str:
    with ProcessPoolExecutor() as pool:
        kept, points = zip(*pool.map(measure_rejections, range(len(laws()))), strict=True)
        covered, rows = zip(*pool.map(measure, range(len(cases()))), strict=True)
    checked("only the cases that cheat miss more often than alpha", all(covered))
    checked("only the laws that cheat pass the limit by 3 standard errors", all(kept))
    header = ["Case", "Method", "Settings", "Median samples", "Misses at 0.05", "At 0.4"]
    return "\n\n".join(
        [
            table([*header, "CLT()", "CLT, pilot of 30"], rows),
            table(["Law", "Method", "Rejected at 0.05", "Limit", "At 0.4", "Limit"], points),
        ]
    )
