"""One seed gives one result, wherever and however the samples are run."""

import json
import random
import time
from random import gauss

import numpy as np
import pytest

import distmc
from support.runs import bits, index_of, python, write


def closure(rate):
    return lambda rng: rng.exponential(rate)


def legacy(rng):
    return [random.random(), np.random.random(), gauss(0, 1), rng.random()]


SIMULATORS = {
    "closure": (closure(2.0), {"abs_tol": 0.2}),
    "two-stage": (closure(2.0), {"abs_tol": 0.3, "method": distmc.TwoStage(kurtosis_max=20)}),
    "global generators": (legacy, {"abs_tol": 0.3}),
    "seeded": (distmc.seeded(lambda seed: random.Random(seed).random()), {"rel_tol": 0.1}),
    "vectorized": (distmc.vectorized(lambda rng, n: 1e9 + rng.normal(size=n)), {"abs_tol": 0.002}),
    "bounded": (lambda rng: rng.random() < 0.3, {"abs_tol": 0.04, "method": distmc.Bounded(0, 1)}),
}


@pytest.mark.parametrize("name", SIMULATORS)
def test_any_number_of_workers_gives_the_same_bits(name, remote):
    simulator, keywords = SIMULATORS[name]
    places = [{"workers": 0}, {"workers": 1}, {"workers": 2}, {"client": remote.address}]
    results = [distmc.estimate(simulator, seed=7, **keywords, **where) for where in places]
    assert len(set(map(bits, results))) == 1
    assert results[0].guaranteed


def test_the_global_generators_give_distinct_samples_apart_from_rng(tmp_path):
    distmc.estimate(legacy, max_samples=600, seed=7, workers=2, samples=tmp_path / "runs.csv")
    values = np.loadtxt(tmp_path / "runs.csv", delimiter=",", skiprows=1, usecols=range(2, 6))
    assert len(np.unique(values)) == 4 * 600


def test_run_time_that_grows_with_the_value_does_not_bias_the_mean():
    def simulator(rng):
        value = rng.exponential()
        time.sleep(0.002 * value)
        return value

    one, many = (distmc.estimate(simulator, abs_tol=0.2, seed=7, workers=n) for n in (1, 32))
    assert bits(one) == bits(many)
    assert many.workers == 32


def test_the_lowest_failure_is_reported_although_it_arrives_last():
    def simulator(rng):
        if index_of(rng) == 1:
            time.sleep(1)
        return rng.random() if index_of(rng) == 0 else None

    with pytest.raises(distmc.SimulatorError) as caught:
        distmc.estimate(simulator, abs_tol=0.1, workers=3)
    assert caught.value.index == 1


def test_a_failure_beyond_the_samples_that_are_needed_is_ignored():
    def failing_from(first):
        def simulator(rng, n):
            return np.where(5000 * index_of(rng) + np.arange(n) < first, rng.random(n), np.nan)

        return distmc.vectorized(simulator, batch=5000)

    keywords = {"abs_tol": 0.005, "method": "two-stage", "seed": 7, "workers": 2}
    sound = distmc.estimate(failing_from(10**9), **keywords)
    assert bits(distmc.estimate(failing_from(sound.n_samples), **keywords)) == bits(sound)


PROJECT = {
    "script.py": """
        import json, pickle, sys
        import distmc
        import helper, locked
        from package.inner import scaled
        from states import Mode, Pump

        helper.OFFSET = 10  # As it is now, not as its source has it.

        def model(rng):
            import lazy
            import states
            helper.RATE = 3
            assert states.Mode.FAST is Mode.FAST and Pump().flow == states.FLOW == 2
            assert pickle.loads(pickle.dumps([model, Pump])) == [model, Pump]
            return helper.draw(rng) + scaled(1) + lazy.late()

        sys.modules["states"].FLOW = 2

        for simulator in (model, locked.simulate):
            for where in ({"workers": 0}, {"workers": 2}, {"client": sys.argv[1]}):
                result = distmc.estimate(simulator, abs_tol=0.2, seed=7, **where)
                print(json.dumps(result.to_dict()))

        locked.SCALE = 5  # Its source, which is all that can travel, does not have this.
        try:
            distmc.estimate(locked.simulate, abs_tol=0.2, workers=1)
        except distmc.ClusterError as error:
            print(json.dumps(str(error)))
    """,
    "states.py": """
        import enum, functools
        FLOW = 1
        Mode = enum.Enum("Mode", "FAST SLOW")

        class Pump:
            @functools.cached_property
            def flow(self):
                return FLOW
    """,
    "helper.py": """
        RATE = OFFSET = 0

        def draw(rng):
            return OFFSET + RATE * rng.random()
    """,
    "package/inner.py": """
        import functools

        @functools.cache
        def scaled(n):
            from . import constants
            return n * constants.SCALE
    """,
    "package/constants.py": "SCALE = 100",
    "lazy.py": "from package.constants import SCALE\ndef late():\n    return 10 * SCALE",
    "locked.py": """
        import threading
        LOCK = threading.Lock()
        SCALE = 1

        def simulate(rng):
            with LOCK:
                return SCALE * rng.random()
    """,
}


def test_a_script_with_no_main_guard_sends_its_own_modules_to_the_workers(tmp_path, remote):
    for name, source in PROJECT.items():
        write(tmp_path / name, source)
    done = python(tmp_path / "script.py", remote.address)
    *results, refusal = map(json.loads, done.stdout.splitlines())
    assert "importing it afresh does not give the same SCALE" in refusal
    assert len(set(map(bits, results[:3]))) == len(set(map(bits, results[3:]))) == 1
    assert [result["mean"] for result in results[::3]] == pytest.approx([1111.5, 0.5], abs=0.2)
    assert done.stderr == ""


FAR_AWAY = """
    import pathlib, shutil, sys
    from distmc.engine.packing import pickling
    from distmc.simulators.functions import Plain
    from distmc.samples.stream import Cell

    if sys.argv[1] == "pack":
        sys.path.insert(0, str(pathlib.Path("project").absolute()))
        from package import model
        pathlib.Path("payload").write_bytes(pickling.pack(Plain(model.simulate)))
        shutil.rmtree("project")
    else:
        simulator, _ = pickling.unpack(pathlib.Path("payload").read_bytes())
        print(simulator.draw(7, Cell(0, 0, 1)))
"""


@pytest.mark.parametrize("held", ["None", "threading.Lock()"], ids=["by value", "by source"])
def test_a_simulator_loads_where_none_of_its_files_exist(tmp_path, held):
    model = f"""
        import pathlib, threading
        from . import constants
        HELD, DATA = {held}, pathlib.Path(__file__).with_name("data")

        def simulate(rng):
            from .lazy import LATE
            return (HELD, DATA, constants.SCALE + LATE)[-1]
    """
    files = {"model.py": model, "constants.py": "SCALE = 100", "lazy.py": "LATE = 23"}
    for name, source in files.items():
        write(tmp_path / "project" / "package" / name, source)
    script = write(tmp_path / "script.py", FAR_AWAY)
    python(script, "pack")
    assert python(script, "unpack").stdout == "123\n"
