"""Sound models keep their guarantee, and the audit keeps to its budget and does no harm."""

import functools
import os
import random
import time

import numpy as np
import pytest

import distmc
from distmc import DistmcWarning
from support.runs import bits, index_of, note, noted, python, write

TABLE = functools.cache(lambda: np.linspace(0, 1, 100))


def run(simulator, **keywords):
    return distmc.estimate(simulator, **{"max_samples": 1500, "seed": 1, "workers": 0} | keywords)


def legacy_seeding(rng):
    np.random.seed(rng.integers(10_000))
    return np.random.normal()


def reseeded_afterwards(rng):
    value = np.random.normal()
    np.random.seed(0)
    return value


REPEATABLE = {
    "cached table": lambda rng: rng.choice(TABLE()),
    "fixed landscape": lambda rng: np.random.default_rng(42).random(9) @ rng.random(9),
    "rounding noise": lambda rng: sum(np.random.default_rng().permutation(rng.normal(size=200))),
    "coin": lambda rng: rng.random() < 0.5,
    "rare event": lambda rng: rng.random() < 0.04,
    "globals": lambda rng: random.random() + np.random.random(),
    "legacy seeding": legacy_seeding,
    "reseeded afterwards": reseeded_afterwards,
    "huge offset": lambda rng: 1e300 * (1 + 1e-9 * rng.normal()),
    "vectorized": distmc.vectorized(lambda rng, n: rng.random((n, 3)) < 0.3),
}
UNREPEATABLE = {
    "entropy": lambda rng: np.random.default_rng().normal(),
    "coin": lambda rng: random.SystemRandom().random() < 0.5,
    "count beside rng": lambda rng: rng.poisson(3) + np.random.default_rng().poisson(3),
    "rare event": lambda rng: rng.random() < 2 and np.random.default_rng().random() < 0.08,
    "clipped": lambda rng: max(0.0, np.random.default_rng().normal()),
    "capped": lambda rng: min(1 / 7, np.random.default_rng().normal()),
}


@pytest.mark.parametrize("name", REPEATABLE)
def test_a_repeatable_model_gets_no_warning(name):
    result = run(REPEATABLE[name])
    assert (result.guaranteed, result.audited, result.warnings) == (True, True, ())
    assert 1 <= result.n_audited <= 30


@pytest.mark.parametrize("name", UNREPEATABLE)
def test_randomness_of_its_own_is_a_warning_and_keeps_the_guarantee(name):
    with pytest.warns(DistmcWarning, match="randomness of its own, so this run cannot be repeated"):
        result = run(UNREPEATABLE[name])
    assert result.guaranteed
    assert len(result.warnings) == 1


def attempt(folder, rng):
    """How many times this sample has been made before. It stands in for luck."""
    note(log := folder / str(index_of(rng)))
    return len(noted(log)) - 1


@pytest.mark.parametrize("coins", [(0, 1, 1, 1, 0), (0, 1, 0, 0, 0, 1)])
def test_a_coin_from_the_system_beside_a_seeded_draw_may_agree_by_luck(tmp_path, coins):
    def model(rng):
        os.urandom(1)
        return rng.normal() + coins[attempt(tmp_path, rng) % len(coins)]

    with pytest.warns(DistmcWarning, match="randomness of its own"):
        assert run(model, max_samples=480).guaranteed


def test_a_model_with_unseen_randomness_may_fail_when_it_is_made_again(tmp_path):
    def model(rng):
        before = attempt(tmp_path, rng)
        assert before != 2
        return rng.normal() + before

    with pytest.warns(DistmcWarning, match="randomness of its own"):
        assert run(model, max_samples=480, on_failure="skip").guaranteed


def test_a_skipped_sample_whose_value_then_varies_failed_by_chance(tmp_path):
    def model(rng):
        before, fails = attempt(tmp_path, rng), rng.random() < 0.2
        assert before or not fails
        return rng.normal() + fails * before

    with pytest.warns(DistmcWarning):
        assert run(model, max_samples=480, on_failure="skip").guaranteed


def test_a_program_with_no_seed_flag():
    program = distmc.Command(["od", "-An", "-N4", "-tu4", "/dev/urandom"])
    with pytest.warns(DistmcWarning):
        result = run(program, max_samples=480, workers=2)
    assert result.guaranteed
    assert result.n_audited <= 9
    assert any("cannot be repeated" in warning for warning in result.warnings)


def test_an_output_that_is_only_reported_may_be_a_clock():
    model = lambda rng: {"x": rng.normal(), "at": time.time()}  # noqa: E731
    result = run(model, abs_tol={"x": 0.5, "at": float("inf")})
    assert (result.guaranteed, result.warnings) == (True, ())


def test_the_order_of_a_set_of_strings_is_no_fault():
    model = lambda rng: sum(len(name) * rng.random() for name in {"a" * n for n in range(20)})  # noqa: E731
    assert run(model, max_samples=480, workers=1).guaranteed


@pytest.mark.parametrize("workers", [0, 2])
def test_the_extra_runs_are_counted_and_change_no_bit(tmp_path, workers):
    def model(rng):
        note(tmp_path / "calls")
        return rng.normal()

    audited = run(model, max_samples=480, workers=workers)
    assert 3 <= audited.n_audited <= 9
    assert len(noted(tmp_path / "calls")) == audited.n_evaluated + audited.n_audited
    (tmp_path / "calls").unlink()
    plain = run(model, max_samples=480, workers=workers, audit=False)
    assert len(noted(tmp_path / "calls")) == plain.n_evaluated
    assert (plain.n_audited, plain.audited) == (0, False)
    assert "not audited" in str(plain)
    assert "not audited" not in str(audited)
    assert bits(plain) == bits(audited)


def test_one_run_is_made_alone_and_none_exceeds_max_concurrent(tmp_path):
    log = tmp_path / "log"

    def model(rng):
        began = time.time()
        time.sleep(0.02)
        with open(log, "a") as file:
            file.write(f"{index_of(rng)} {began} {time.time()}\n")
        return rng.normal()

    run(model, max_samples=150, workers=4, max_concurrent=3)
    index, began, ended = np.loadtxt(log).T
    at_once = [((began <= t) & (t < ended)).sum() for t in began]
    assert max(at_once) == 3
    last = began.argmax()
    assert (index == index[last]).sum() == 2
    assert np.delete(ended, last).max() < began[last]


def test_the_callers_copy_leaves_its_files_alone(tmp_path):
    (tmp_path / "in").write_bytes(bytes(range(200)))
    with open(tmp_path / "out", "wb", 0) as out, open(tmp_path / "in", "rb", 0) as source:
        source.seek(100)

        def model(rng):
            out.write(b".")
            return rng.random() + os.pread(source.fileno(), 1, 7)[0]

        result = run(model)
        assert source.tell() == 100
    assert result.audited
    assert (tmp_path / "out").stat().st_size == result.n_evaluated


def test_a_call_that_hangs_in_a_fresh_process_says_nothing():
    caller = os.getpid()

    def model(rng):
        time.sleep(0 if os.getpid() == caller else 1000)
        return rng.normal()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("distmc.engine.audit.trials.Trials.time_limit", lambda *_, **__: 0.1)
        result = run(model)
    assert (result.guaranteed, result.audited) == (True, False)


def test_numba_is_seeded_for_each_sample(tmp_path):
    script = """
        import distmc, numba, numpy, random
        noise = numba.njit(lambda: numpy.random.normal() + random.random())
        for _ in range(2):
            result = distmc.estimate(lambda rng: noise(), max_samples=480, seed=1, workers=0,
                                     audit=False)
            print(result.mean, result.guaranteed, abs(result.std - 1.04) < 0.2)
    """
    first, second = python(write(tmp_path / "run.py", script)).stdout.splitlines()
    assert first == second
    assert first.endswith("True True")


def test_a_warm_start_that_is_negligible_beside_each_scenarios_own_mean():
    warm = set()

    def model(rng, k):
        value = rng.normal(100, 30) + 0.002 * (k in warm)
        warm.add(k)
        return value

    study = distmc.sweep(model, {"a": {"k": 0}, "b": {"k": 1}}, rel_tol=0.05, seed=1, workers=0)
    assert (study.guaranteed, study["a"].audited) == (True, True)
