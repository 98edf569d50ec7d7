import collections
import csv
import json

import numpy as np
import pytest
from scipy import stats

import distmc
from distmc import Bounded, Command, Function, multilevel, vectorized
from distmc.display import gains
from distmc.samples.stream import Cell
from support.fewer import compounded, compounded_mean, covers, run
from support.runs import bits

STEPS = (2, 16, 128)
MEAN = compounded_mean(128)
PLAIN = multilevel([compounded(steps) for steps in STEPS], costs=STEPS)
CELLS = multilevel([vectorized(compounded(steps), batch=2000) for steps in STEPS], costs=STEPS)


@pytest.fixture(scope="module")
def plain():
    return run(PLAIN, abs_tol=0.035)


def test_the_finest_mean_costs_far_less_and_the_result_says_how():
    result = run(CELLS, abs_tol=0.002)
    assert covers(result, MEAN)
    assert result.assumption == "the levels' combined differences have kurtosis ≤ 50"
    gain = json.loads(json.dumps(result.to_dict(), allow_nan=False))["gain"]
    assert gain["cost"] == np.dot(STEPS, result.n_calls) < gain["cost_without"] / 15
    first, *_, last = gain["levels"]
    x = (np.arange(10_000) + 0.5) / 10_000
    values = (1 + x / 2) ** 2
    exact = values.mean(), values.var(), stats.kurtosis(values, fisher=False)
    assert (first["mean"], first["variance"], first["kurtosis"]) == pytest.approx(exact, rel=0.02)
    assert last["mean"] == pytest.approx(MEAN - compounded_mean(STEPS[last["minus"]]), rel=0.15)
    assert "runs by level" in str(result)
    assert [row[2] for row in gains.table(result)[1]] == [f"{n:,}" for n in result.n_calls]


def test_n_calls_counts_every_run_and_only_neighbours_share_randomness():
    seen = collections.defaultdict(list)

    def level(steps):
        def f(rng):
            seen[steps].append((u := rng.random(), np.random.random()))
            return (1 + u / steps) ** steps

        return f

    result = run(multilevel([level(2), level(128)], costs=[1, 64]), abs_tol=0.03)
    assert result.n_calls == (len(seen[2]), len(seen[128]))
    assert result.n_calls[0] > 2 * result.n_calls[1]
    assert set(seen[128]) < set(seen[2])
    for column in zip(*seen[2], strict=True):
        assert len(set(column)) == len(column)


def test_the_bits_do_not_depend_on_the_workers(plain, remote):
    there = {"client": remote.client, "workers": None}
    assert bits(run(PLAIN, abs_tol=0.035, **there)) == bits(plain)
    assert bits(run(CELLS, abs_tol=0.008, **there)) == bits(run(CELLS, abs_tol=0.008))


@pytest.mark.parametrize("call", [10, 200])
def test_a_failure_names_its_level_replays_and_loses_nothing(call, plain, tmp_path):
    def fragile(rng):
        value = compounded(128)(rng)
        with open(tmp_path / "calls", "a") as file:
            file.write(f"{value!r}\n")
        lines = (tmp_path / "calls").read_text().split()
        if len(lines) >= call and repr(value) == lines[call - 1] and not (tmp_path / "ok").exists():
            raise ArithmeticError("diverged")
        return value

    model = multilevel([*PLAIN.levels[:2], fragile], costs=STEPS)
    with pytest.raises(distmc.SimulatorError, match=r"level 2: sample \d+ .*diverged") as caught:
        run(model, abs_tol=0.035, checkpoint=tmp_path / "c")
    error = caught.value
    assert f"sample {error.index} " in str(error)
    assert f"index={error.index})" in str(error)
    with pytest.raises(distmc.SimulatorError, match="diverged"):
        distmc.replay(model, seed=7, index=error.index, workers=0)
    (tmp_path / "ok").touch()
    resumed = run(model, abs_tol=0.035, checkpoint=tmp_path / "c")
    assert bits(resumed) == bits(plain) == bits(distmc.load(tmp_path / "c"))
    assert resumed.n_evaluated + error.result.n_evaluated == plain.n_evaluated + 1


def test_every_row_of_the_samples_file_replays(plain, tmp_path):
    run(PLAIN, abs_tol=0.035, samples=tmp_path / "runs.csv")
    with open(tmp_path / "runs.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    counts = collections.Counter(row["level"] for row in rows)
    assert tuple(counts[str(level)] for level in range(3)) == plain.n_calls
    assert len({row["index"] for row in rows}) == len(rows)
    for row in rows[:: len(rows) // 8]:
        assert distmc.replay(PLAIN, seed=7, index=int(row["index"]), workers=0) == float(
            row["value"]
        )


def test_levels_of_every_form_get_the_same_seed_parameters_and_generator(tmp_path):
    x = {"x": stats.norm()}
    levels = [
        Command(["echo", "[{seed}, {x}]"], parameters=x),
        Function(distmc.seeded(lambda seed, x: [seed, x]), parameters=x),
        lambda rng: rng.random(),
        vectorized(lambda rng, n: rng.random(n)),
    ]
    model = multilevel(levels, costs=[1, 2, 3, 4]).prepared(None)
    model.open(tmp_path, False)
    program, function, one, many = (model.stream(k).draw(7, Cell(5, 5, 6)) for k in range(4))
    assert list(program) == function
    assert many.tolist() == [one]
    assert model.stream(3).cells.batch == 1


def test_set_ups_that_share_a_cache_are_a_doubt():
    mesh = []

    def level(steps):
        return Function(lambda rng: compounded(mesh[0])(rng), setup=lambda: mesh.append(steps))

    result = run(multilevel([level(2), level(128)], costs=[1, 64]), abs_tol=0.2)
    assert "level 0 and the finest level gave identical values" in result.doubts[0]


def test_corrections_add_up():
    def correction(fine, coarse):
        def f(rng, n):
            u = rng.random(n)
            return (1 + u / fine) ** fine - (1 + u / coarse) ** coarse

        return vectorized(f, batch=2000)

    levels = [CELLS.levels[0], correction(16, 2), correction(128, 16)]
    result = run(multilevel(levels, costs=STEPS, corrections=True), rel_tol=0.002)
    assert covers(result, MEAN)
    assert [level["minus"] for level in result.gain["levels"]] == [None, 0, 1]


def passes(threshold):
    return vectorized(lambda rng, n: rng.random(n) < threshold, batch=5000)


@pytest.mark.parametrize("method", [None, Bounded(0, 1)])
def test_a_rare_disagreement_between_levels_is_not_missed(method):
    model = multilevel([passes(0.3), passes(0.304)], costs=[1, 100])
    result = run(model, abs_tol=0.003, method=method)
    assert covers(result, 0.304)
    assert result.method == (method or distmc.Sequential())
    assert result.gain["cost"] < result.gain["cost_without"] / 2


def test_the_kurtosis_check_names_the_difference():
    def spiked(rng, n):
        return rng.normal(size=n) + rng.normal(0, 1e-3, n) + 5 * (rng.random(n) < 0.001)

    levels = [vectorized(f, batch=5000) for f in (lambda rng, n: rng.normal(size=n), spiked)]
    result = run(multilevel(levels, costs=[1, 100]), max_samples=3000, seed=1)
    assert not result.guaranteed
    assert "mostly from level 1 − level 0" in result.doubts[0]


def test_outputs_are_matched_by_name_and_each_meets_its_tolerance():
    def level(steps, order):
        def f(rng, n):
            both = {"a": compounded(steps)(rng, n), "b": 100 * compounded(steps)(rng, n)}
            return {name: both[name] for name in order}

        return vectorized(f, batch=2000)

    model = multilevel([level(16, "ba"), level(128, "ab")], costs=[1, 100])
    result = run(model, abs_tol={"a": 0.1, "b": 0.5})
    assert list(result.mean) == ["a", "b"]
    assert covers(result, MEAN, 0)
    assert covers(result, 100 * MEAN, 1)
    assert result.gain["output"] == 1


def test_a_short_range_of_seeds_is_never_overrun():
    def level(steps):
        return distmc.seeded(lambda seed: (1 + seed / 3001 / steps) ** steps, seed_range=(1, 3000))

    result = run(multilevel([level(2), level(128)], costs=[1, 64]), abs_tol=1e-4)
    assert result.status == "max_samples"
    assert covers(result, MEAN)


@pytest.mark.parametrize(
    ("levels", "costs", "error", "message"),
    [
        ([abs, abs], [1], ValueError, "one entry for each of the 2 levels"),
        ([abs, abs], [1, 0], ValueError, r"costs\[1\] must be greater than 0"),
        ([abs, abs], [np.inf, 1], ValueError, r"costs\[0\] must be .* finite"),
        ([abs, abs], 3, TypeError, "a number for each level"),
        ([], [], ValueError, "1 to 24 levels"),
        (abs, [1], TypeError, "a list of simulators"),
        ([abs, 3], [1, 2], TypeError, "must be callable"),
        ([PLAIN], [1], TypeError, "cannot be multilevel itself"),
    ],
)
def test_bad_levels_and_costs_are_refused(levels, costs, error, message):
    with pytest.raises(error, match=message):
        multilevel(levels, costs=costs)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (PLAIN, {"on_failure": "skip"}, "no longer add up"),
        (PLAIN, {"controls": {"x": 0}}, "choose one of the two"),
        (PLAIN, {"method": "sobol"}, "needs independent samples"),
        (PLAIN, {"abs_tol": [1, 2]}, "level 2: .*abs_tol is an array"),
        (multilevel(PLAIN.levels), {}, "needs the costs"),
        (multilevel([abs], [1], corrections=True), {"method": Bounded(0, 1)}, "no known limits"),
        (multilevel([lambda rng: [1, 2], compounded(2)], [1, 2]), {}, "level 0: .*same outputs"),
    ],
)
def test_what_cannot_be_guaranteed_is_refused(model, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(model, **{"abs_tol": 0.1} | keywords)
