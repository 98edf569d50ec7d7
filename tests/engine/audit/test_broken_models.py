"""A model whose samples do not follow from the seed alone never keeps its guarantee."""

import collections
import ctypes
import decimal
import functools
import itertools
import os
import random
import re
import tempfile
import time

import numpy as np
import pytest
from scipy import stats

import distmc
from distmc import DistmcWarning, SimulatorError
from support.runs import index_of, python, write

FRESH = "made again in two fresh processes|not independent"


def doubted(simulator, match, **keywords):
    keywords = {"max_samples": 480, "seed": 1, "workers": 0} | keywords
    with pytest.warns(DistmcWarning):
        result = distmc.estimate(simulator, **keywords)
    assert not result.guaranteed
    assert re.search(match, result.doubts[0])
    assert result.n_audited <= 9
    return result


def cached_random_setup():
    portfolio = functools.cache(lambda: np.random.lognormal(0, 1, 10))
    return lambda rng: portfolio() @ rng.random(10)


def table_changed_in_place():
    stock = functools.cache(lambda: np.full(4, 25.0))
    return lambda rng: np.add(stock(), rng.normal(size=4), out=stock()).sum()


def growing_default_argument():
    def model(rng, seen=[]):  # noqa: B006
        seen.append(rng.normal())
        return np.mean(seen)

    return model


def warm_start():
    last = [0.0]

    def model(rng):
        last[0] += 0.9 * (rng.normal() - last[0])
        return last[0]

    return model


def memo_on_a_rounded_input():
    memo = {}
    return lambda rng: memo.setdefault(round(rng.random(), 1), rng.normal())


def first_call_calibrates():
    scale = {}
    return lambda rng: scale.setdefault("first", rng.uniform(1, 2)) * rng.exponential()


def round_robin():
    shifts = itertools.cycle(np.linspace(0, 1, 1009))
    return lambda rng: next(shifts) + rng.normal()


def coin_with_a_cached_bias():
    bias = functools.cache(lambda: np.random.random())
    return lambda rng: (rng.random() + bias()) % 1 < 0.5


def rare_event_with_memory():
    strikes = collections.Counter()

    def model(rng):
        strikes["all"] += (struck := rng.random() < 0.05)
        return float(struck and strikes["all"] > 1)

    return model


def vectorized_cached_setup():
    level = functools.cache(lambda: np.random.normal())
    return distmc.vectorized(lambda rng, n: level() + rng.normal(size=n))


def one_output_of_many():
    level = functools.cache(lambda: np.random.normal())
    return lambda rng: rng.normal(size=50) + level() * (np.arange(50) == 31)


def a_shared_low_discrepancy_sampler():
    sampler = functools.cache(lambda: stats.qmc.Halton(1, scramble=False))
    return lambda rng: sampler().random(1)[0, 0]


@pytest.mark.parametrize(
    "make",
    [
        cached_random_setup,
        table_changed_in_place,
        growing_default_argument,
        warm_start,
        memo_on_a_rounded_input,
        first_call_calibrates,
        round_robin,
        coin_with_a_cached_bias,
        rare_event_with_memory,
        vectorized_cached_setup,
        one_output_of_many,
        a_shared_low_discrepancy_sampler,
    ],
)
def test_a_value_that_depends_on_earlier_calls(make):
    with pytest.warns(DistmcWarning, match=FRESH):
        result = distmc.estimate(make(), max_samples=1500, seed=1, workers=0)
    assert not result.guaranteed


def test_the_doubt_shows_the_three_values_and_the_fix_and_a_checkpoint_keeps_it(tmp_path):
    def model(rng):
        if not hasattr(np, "_level"):
            np._level = rng.normal()
        return np._level + rng.normal()

    words = r"sample \d+ was \S+ in the run, but (\S+) and \1 when.*distmc.Function\(f, setup="
    keywords = {"workers": 2, "checkpoint": tmp_path / "run.sqlite"}
    first = doubted(model, words, **keywords)
    again = doubted(model, words, **keywords)
    assert (again.n_evaluated, again.n_audited, again.audited) == (0, 0, True)
    assert again.doubts == first.doubts


def test_the_first_verdict_comes_early():
    slow = cached_random_setup()
    model = lambda rng: time.sleep(0.02) or slow(rng)  # noqa: E731
    with pytest.warns(DistmcWarning, match="fresh processes"):  # noqa: PT031
        run = distmc.submit(model, max_samples=10**6, seed=1, workers=0)
        while not run.snapshot().doubts:
            time.sleep(0.02)
        run.cancel()
        result = run.result()
    assert result.n_samples < 2000


def test_a_generator_in_a_c_library_beside_the_rng():
    ctypes.CDLL(None).srand(1)  # As in a new process, whatever has run in this one.
    doubted(lambda rng: ctypes.CDLL(None).rand() / 2**31 + rng.normal(), FRESH, workers=2)


def test_set_up_from_system_entropy_once_in_each_process():
    level = functools.cache(lambda: np.random.default_rng().normal())
    doubted(lambda rng: level() + rng.normal(), "twice over")


@pytest.mark.parametrize("draw", [lambda: np.random.normal(), lambda: os.getpid()])
def test_kept_set_up_beside_a_library_that_takes_entropy_and_drops_it(draw):
    level = functools.cache(draw)
    model = lambda rng: level() + np.random.RandomState(rng.integers(2**31)).normal()  # noqa: E731
    doubted(model, "fresh process.*also takes randomness from the system")


def test_set_up_in_each_process_of_a_model_that_ignores_the_seed():
    def model(rng):
        np._level = getattr(np, "_level", 10.0 * os.getpid())
        time.sleep(0.005)
        return np._level + np.random.default_rng().normal()

    doubted(model, "random set-up is done once in each process", workers=2)


def test_a_count_from_a_library_that_was_seeded_once():
    source = functools.cache(lambda: random.Random(0))
    doubted(lambda rng: source().randrange(100), "fresh processes")


def test_a_seed_from_the_process_id():
    doubted(lambda rng: random.Random(os.getpid()).random() + rng.random(), "twice over")


def test_a_program_that_is_seeded_from_the_clock():
    program = distmc.Command(["sh", "-c", "echo $(( $(date +%s%N) / 50000000 * 7919 % 1009 ))"])
    doubted(program, "clock", max_samples=200, workers=2)


def test_a_scratch_file_with_a_fixed_name(tmp_path):
    deck = tmp_path / "deck"
    deck.write_bytes(b"\0" * 8)

    def model(rng):
        load = rng.normal()
        with open(deck, "r+b") as file:
            file.write(np.float64(load).tobytes())
        time.sleep(0.01)
        return load * np.frombuffer(deck.read_bytes())[0]

    doubted(model, "share a file", workers=4)
    assert distmc.estimate(model, max_samples=100, seed=1, workers=0).doubts == ()


def test_a_fallback_when_a_neighbour_holds_the_licence(tmp_path):
    def model(rng):
        mine = tmp_path / f"{os.getpid()}"
        mine.touch()
        time.sleep(0.02)
        crowded = len(list(tmp_path.iterdir())) > 1
        mine.unlink()
        return rng.normal() + crowded

    doubted(model, "share a file", workers=6)


def test_a_setting_that_the_script_made():
    model = lambda rng: float(decimal.Decimal(rng.random()) + 0)  # noqa: E731
    with decimal.localcontext(prec=1, rounding=decimal.ROUND_DOWN):
        doubted(model, "on the workers, but .* in a copy of the calling program", workers=1)


def test_a_failure_on_the_workers_of_a_sample_that_works_in_the_caller(monkeypatch):
    monkeypatch.setattr(tempfile, "registered", 1.0, raising=False)
    with pytest.raises(SimulatorError, match=r"(?s)AttributeError.*workers may lack.*replay"):
        distmc.estimate(lambda rng: tempfile.registered, max_samples=9, workers=1)
    with pytest.raises(SimulatorError) as caught:
        distmc.estimate(lambda rng: tempfile.missing, max_samples=9, workers=1)
    assert "workers may lack" not in str(caught.value)


@pytest.mark.parametrize(
    ("reseed", "draw", "name"),
    [
        (lambda: np.random.seed(0), lambda n: np.random.random(n)[-1], "numpy.random"),
        (lambda: random.seed("x"), lambda n: sum(random.random() for _ in range(n)), "`random`"),
    ],
)
@pytest.mark.parametrize("audit", [True, False])
def test_a_global_generator_that_each_call_reseeds_with_a_constant(reseed, draw, name, audit):
    def model(rng):
        reseed()
        return rng.normal() + draw(int(rng.integers(1, 1500)))

    doubted(model, f"each seeded .*{name}.* with the same constant", audit=audit)


def test_salabims_default_environment(tmp_path):
    script = """
        import distmc, salabim
        def model(rng):
            salabim.Environment()
            return salabim.Exponential(rng.uniform(1, 2)).sample()
        print(distmc.estimate(model, max_samples=50, workers=0, audit=False).doubts)
    """
    assert "salabim's Environment()" in python(write(tmp_path / "run.py", script)).stdout


def test_antithetic_pairs_are_not_independent_samples():
    def model(rng, n):
        half = rng.normal(size=(n + 1) // 2)
        return np.exp(np.column_stack([half, -half]).ravel()[:n])

    doubted(distmc.vectorized(model), "tied to the one before", audit=False)


def test_a_draw_that_the_rows_of_a_large_call_share():
    model = distmc.vectorized(lambda rng, n: rng.normal(0, 0.1) + rng.normal(size=n), 20_000)
    doubted(model, "more between calls", max_samples=10**6)


def test_successive_waits_in_one_queue_are_not_independent_samples():
    def waits(rng, n):
        walk = np.cumsum(rng.exponential(0.8, n) - rng.exponential(1, n))
        return walk - np.minimum.accumulate(walk)

    doubted(distmc.vectorized(waits, 20_000), "tied to the one before", max_samples=40_000)


def test_a_retry_of_a_model_with_randomness_of_its_own_replaces_a_sample():
    def model(rng):
        x = np.random.default_rng().normal()
        assert x < 2
        return x

    with pytest.warns(DistmcWarning, match="a new sample in its place"):
        result = distmc.estimate(model, max_samples=1000, retries=20, workers=0)
    assert not result.guaranteed


def test_a_warm_start_that_is_small_beside_a_scenario_but_not_beside_its_difference():
    warm = set()

    def model(rng, k):
        value = rng.normal(100, 30) + k * (rng.normal(0.1, 0.1) + 0.08 * (k in warm))
        warm.add(k)
        return value

    with pytest.warns(DistmcWarning, match="of scenario 'b' was"):
        study = distmc.sweep(
            model, {"a": {"k": 0}, "b": {"k": 1}}, baseline="a", rel_tol=0.1, seed=1, workers=0
        )
    assert not study.guaranteed


def test_a_control_is_audited_although_it_is_only_reported():
    level = functools.cache(lambda: np.random.normal(0, 0.01))

    def model(rng):
        return {"y": (x := rng.normal()) + rng.normal(0, 0.01), "x": x + level()}

    doubted(model, "'x' in sample", controls={"x": 0}, max_samples=None, abs_tol=0.002)


@pytest.mark.parametrize("workers", [0, 1])
def test_levels_whose_set_ups_share_a_cache(workers, tmp_path):
    def mesh():
        np._mesh = getattr(np, "_mesh", None) or float(np.loadtxt("mesh"))

    levels = [
        distmc.Function(
            lambda rng: np._mesh + rng.normal(),
            setup=mesh,
            files={"mesh": write(tmp_path / size, size)},
        )
        for size in "12"
    ]
    model = distmc.multilevel(levels, [1, 9])
    with pytest.warns(DistmcWarning, match="fresh processes"):
        assert not distmc.estimate(model, abs_tol=0.2, seed=1, workers=workers).guaranteed
    vars(np).pop("_mesh", None)


def test_a_data_file_that_changes_before_a_run_is_resumed(tmp_path):
    demand = write(tmp_path / "demand", "0")
    model = lambda rng: rng.normal() + 0.1 * float(demand.read_text())  # noqa: E731
    keywords = {"seed": 1, "workers": 0, "checkpoint": tmp_path / "run.sqlite"}
    for size in (400, 450):
        assert distmc.estimate(model, max_samples=size, **keywords).guaranteed
    demand.write_text("1")
    doubted(model, "in the checkpoint, but", max_samples=480, **keywords)


def test_a_service_that_dies_ends_a_skipping_run_and_its_samples_are_tried_again(tmp_path):
    up = tmp_path / "up"

    def model(rng):
        if index_of(rng) % 50 == 7 or (index_of(rng) >= 200 and not up.exists()):
            raise ConnectionError("no service")
        return rng.normal()

    keywords = {"max_samples": 800, "workers": 0, "on_failure": "skip", "seed": 1}
    keywords["checkpoint"] = tmp_path / "run.sqlite"
    with pytest.raises(
        SimulatorError, match=r"in a row failed, after 4 .* 200 .*no service"
    ) as got:
        distmc.estimate(model, **keywords)
    assert not got.value.result.guaranteed
    up.touch()
    with pytest.warns(DistmcWarning, match="skipped"):
        result = distmc.estimate(model, **keywords)
    assert (result.guaranteed, result.n_failed) == (True, 16)


def test_a_skipped_sample_that_succeeds_when_it_is_made_again(tmp_path):
    def model(rng):
        tried = tmp_path / str(index_of(rng))
        if index_of(rng) % 3 == 0 and not tried.exists():
            tried.touch()
            raise ConnectionError
        return rng.normal()

    doubted(model, "was skipped, but succeeded", on_failure="skip")
