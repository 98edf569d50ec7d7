"""Controls and levels

**Controls.** Each function is a black box: a `Function` with uncertain parameters, at
`rel_tol=0.001`, or 0.03 for the noise. distmc's counts include the pilot, and are medians over 9
seeds. The CLT column knows σ and guarantees nothing. Without controls, a run of over 100,000 is
`plan`'s forecast. QMCPy's `CubMCG` has the `n_init` that covers kurtosis 50, and all the linear and
quadratic terms as control variates.

**Levels.** A European call (spot and strike 100, rate 5%, volatility 20%, one year) under
Milstein's scheme, with 1, 2, 4, ... 256 steps and `abs_tol=0.02`, over 5 seeds. Costs are in steps.
QMCPy's `CubMLMC` is Giles's heuristic, on the same levels at the same `alpha`. It guarantees
nothing, and left to choose the finest level it aims at the limit of infinitely many steps.

**Coverage.** 2,000 seeded runs a case at alpha = 0.05, each with its own pilot, driven without the
engine. A run misses if its interval or its tolerance fails, and *silently* if it raised no doubt.
The last column is the share of the first 100 fits whose residual has a kurtosis within the bound
of 50, measured on 100,000 fresh samples. The two jumps, of 200 runs each, break that assumption.
"""

import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import numpy as np

import distmc
from benchmarks import fewer_coverage
from benchmarks import fewer_problems as problems
from benchmarks.common import checked, table
from distmc.methods.fixed_size import clt_size

SEEDS, LEVEL_SEEDS = 9, 5
QMCPY_PILOT = 20_469
LEVELS, ABS_TOL = 9, 0.02
HERE = {"workers": 0, "audit": False}


def qmcpy_controlled(model: problems.Model, abs_tol: float) -> int:
    import qmcpy

    laws = list(model.inputs.values())
    cube = qmcpy.Uniform(qmcpy.IIDStdUniform(len(laws), seed=7))

    def values(u: np.ndarray) -> np.ndarray:
        return model.f(*(law.ppf(u[..., j]) for j, law in enumerate(laws)))

    def term(columns: tuple[int, ...]) -> object:
        return qmcpy.CustomFun(cube, lambda u: np.prod(u[..., list(columns)] - 0.5, axis=-1))

    each = range(len(laws))
    terms = [(j,) for j in each] + list(itertools.combinations_with_replacement(each, 2))
    rule = qmcpy.CubMCG(
        qmcpy.CustomFun(cube, values),
        abs_tol=abs_tol,
        alpha=0.05,
        n_init=QMCPY_PILOT,
        control_variates=list(map(term, terms)),
        control_variate_means=[(len(t) == 2 and t[0] == t[1]) / 12 for t in terms],
    )
    return int(rule.integrate()[1].n_total)


def controlled(model: problems.Model, rel_tol: float) -> tuple[float, float, list[str]]:
    """The gains over the CLT and over a run without controls, and the table's row."""

    def runs(simulator: object, **keywords: object) -> list[distmc.Result]:
        aim = {"rel_tol": rel_tol, **HERE, **keywords}
        return [distmc.estimate(simulator, seed=seed, **aim) for seed in range(SEEDS)]

    std = float(model.f(*model.draw(np.random.default_rng(0), 10**6).T).std())
    clt = clt_size(rel_tol * model.mean / std, 0.05)
    without = distmc.plan(std=std, mean=model.mean, rel_tol=rel_tol).n_samples
    if without <= 100_000:
        without = median(result.n_samples for result in runs(model.black_box()))
    results = runs(model.black_box(), controls="parameters")
    counts = [result.n_samples for result in results]
    theirs = qmcpy_controlled(model, rel_tol * model.mean)
    pilot = median(result.gain["n_pilot"] for result in results)
    figures = (f"{n:,.0f}" for n in (clt, without, median(counts), max(counts), pilot, theirs))
    row = [model.name, *figures, f"{sum(result.guaranteed for result in results)} of {SEEDS}"]
    return clt / max(counts), without / median(counts), row


def controls() -> str:
    models = problems.BOREHOLE, problems.WING, problems.ISHIGAMI, problems.NOISE
    over_clt, over_plain, rows = zip(*map(controlled, models, [0.001] * 3 + [0.03]), strict=True)
    header = ["Function", "CLT", "Without", "With", "With, most", "Pilot", "QMCPy", "Guaranteed"]
    checked("100 times fewer than the CLT on the borehole", over_clt[0] >= 100)
    checked("50 times fewer on the wing", over_clt[1] >= 50)
    checked("at most 10% more than without, on the last two", min(over_plain[2:]) >= 1 / 1.1)
    return table(header, rows)


def qmcpy_levels(seed: int, finest: int | None) -> tuple[float, float]:
    """Its estimate and its cost."""
    import qmcpy

    class Call(qmcpy.AbstractIntegrand):
        def __init__(self, sampler: object, level: int | None = None) -> None:
            """Only a level that is spawned from the whole gives a coarse and a fine value."""
            self.level, self.cost = level, 2**level * 1.5 if level else 1
            shape = () if level is None else (2,)
            self.sampler, self.true_measure = sampler, qmcpy.Gaussian(sampler)
            super().__init__(dimension_indv=shape, dimension_comb=shape, parallel=False)

        def g(self, z: np.ndarray) -> np.ndarray:
            fine = z.T * 2 ** (-self.level / 2)
            coarse = problems.payoff(fine[::2] + fine[1::2]) if self.level else np.zeros(len(z))
            return np.stack([coarse, problems.payoff(fine)])

        def dimension_at_level(self, level: int) -> int:
            return 2**level

        def _spawn(self, level: int, sampler: object) -> "Call":
            return Call(sampler, level)

    span = {} if finest is None else {"levels_min": finest, "levels_max": finest}
    rule = qmcpy.CubMLMC(Call(qmcpy.IIDStdUniform(1, seed=seed)), ABS_TOL, alpha=0.05, **span)
    mean, data = rule.integrate()
    return float(mean), sum(n * 2**k * (1.5 if k else 1) for k, n in enumerate(data.n_level))


def levels() -> str:
    calls = [distmc.vectorized(functools.partial(problems.call, level=k)) for k in range(LEVELS)]
    model = distmc.multilevel(calls, costs=[2**k for k in range(LEVELS)])
    exact = problems.milstein_means(LEVELS - 1)[0]
    ours = [distmc.estimate(model, abs_tol=ABS_TOL, seed=s, **HERE) for s in range(LEVEL_SEEDS)]
    std = float(problems.call(np.random.default_rng(0), 10**6, 4).std())
    alone = 2 ** (LEVELS - 1) * distmc.plan(std=std, abs_tol=ABS_TOL).n_samples
    found = {
        "`multilevel`": [(result.mean, result.gain["cost"]) for result in ours],
        "QMCPy, all nine levels": [qmcpy_levels(s, LEVELS - 1) for s in range(LEVEL_SEEDS)],
        "QMCPy, its own choice of levels": [qmcpy_levels(s, None) for s in range(LEVEL_SEEDS)],
    }
    rows = [["`Sequential` on the finest level, by `plan`", f"{alone:,}", 1, "–"]]
    for name, runs in found.items():
        cost, error = median(c for _, c in runs), max(abs(mean - exact) for mean, _ in runs)
        rows.append([name, f"{cost:,.0f}", f"{alone / cost:.0f}", f"{error:.4f}"])
    met = all(r.guaranteed and 30 * r.gain["cost"] <= alone for r in ours)
    header = ["Method", "Median cost", "Times less", "Largest error"]
    checked("levels cost 30 times less, and are guaranteed", met)
    return table(header, rows)


def coverage() -> str:
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(fewer_coverage.measure, range(len(fewer_coverage.cases()))))
    header = ["Model", "Settings", "Median samples", "Misses", "Silently", "Doubts", "Within bound"]
    met = all(float(row[3].rstrip("%")) <= 5 for row in rows if "jump" not in row[0])
    checked("jumps aside, no case misses more than 5%", met)
    return table(header, rows)


def run() -> str:
    with warnings.catch_warnings(action="ignore"):
        return "\n\n".join([controls(), levels(), coverage()])
