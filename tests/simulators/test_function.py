"""`Function`, and binding values to any form of simulator."""

import csv
import os
import random
import time
from pathlib import Path

import pytest
from scipy import stats

import distmc
from distmc.engine.packing.fingerprint import fingerprint
from distmc.simulators.configured import Function
from distmc.simulators.expressions import Expression
from distmc.simulators.functions import as_simulator

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


def sample(simulator, index=3, workers=0, **keywords):
    return distmc.replay(simulator, seed=1, index=index, workers=workers, **keywords)


def test_a_function_and_a_command_write_the_same_samples_file(tmp_path):
    parameters = {"x": stats.norm(), "n": stats.poisson(3), "y": Expression("x * n"), "c": "oak"}
    twins = [
        Function(distmc.seeded(lambda seed, y, c: y), parameters=parameters),
        distmc.Command(["echo", "{seed} {c}\n{y}"], parameters=parameters),
    ]
    tables = []
    for twin in twins:
        path = tmp_path / "runs.csv"
        distmc.estimate(twin, max_samples=8, seed=1, workers=0, samples=path, audit=False)
        tables.append([row[:-2] for row in csv.reader(path.read_text().splitlines())])
    assert tables[0] == tables[1]
    assert tables[0][0] == ["index", "seed", "x", "n", "y", "c", "value"]


def test_parameters_leave_the_generator_as_it_is_for_a_plain_function():
    wrapped = Function(lambda rng, x: rng.random(), parameters={"x": stats.norm()})
    assert sample(wrapped) == sample(lambda rng: rng.random())


def test_setup_is_seeded_alike_everywhere_sees_the_files_and_is_not_timed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rate.txt").write_text("100")
    caller, state = os.getpid(), {}

    def setup():
        time.sleep(0 if os.getpid() == caller else 1.2)
        state["level"] = float(Path("rate.txt").read_text()) + random.random()

    def model(rng):
        Path("rate.txt").write_text("spoilt")
        return state["level"]

    function = Function(model, setup=setup, files=["rate.txt"])
    random_state = random.getstate()
    assert 100 < sample(function, 4, workers=1, sample_timeout=1) == sample(function) < 101
    assert (Path.cwd(), Path("rate.txt").read_text()) == (tmp_path, "100")
    assert random.getstate() == random_state


def test_a_setup_that_changes_folder_moves_the_samples_and_not_the_caller(tmp_path):
    (tmp_path / "x").write_text("5")
    start = Path.cwd()
    function = Function(lambda rng: int(Path("x").read_text()), setup=lambda: os.chdir(tmp_path))
    assert (sample(function), Path.cwd()) == (5, start)


def test_a_failing_setup_shows_its_traceback():
    with pytest.raises(ValueError, match=r"(?s)setup failed.*1 / 0.*ZeroDivisionError"):
        sample(Function(lambda rng: 1, setup=lambda: 1 / 0))


def test_a_changed_file_refuses_the_checkpoint(tmp_path):
    data = tmp_path / "rate.txt"
    function = Function(lambda rng: float(Path("rate.txt").read_text()), files=[data])
    keywords = {"max_samples": 8, "workers": 0, "checkpoint": tmp_path / "run", "audit": False}
    data.write_text("2")
    assert distmc.estimate(function, **keywords).mean == 2
    assert distmc.estimate(function, **keywords).n_evaluated == 0
    data.write_text("3")
    with pytest.raises(distmc.CheckpointError, match="simulator"):
        distmc.estimate(function, **keywords)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda rng, loads=1: 0, "does not take the keyword 'load'; did you mean 'loads'"),
        (lambda load: 0, r"called as <lambda>\(rng, load=...\)"),
        (lambda rng, load, area: 0, "needs 'area'"),
        (distmc.vectorized(lambda rng, n, load: 0), "must be constants"),
    ],
)
def test_a_function_that_does_not_fit_its_parameters_is_refused_before_the_run(f, message):
    with pytest.raises(ValueError, match=message):
        sample(Function(f, parameters={"load": stats.norm()}))


@pytest.mark.parametrize(
    "simulator",
    [
        lambda rng, beds=1: beds,
        distmc.seeded(lambda seed, beds: beds),
        distmc.vectorized(lambda rng, n, beds: [beds] * n),
        Function(distmc.vectorized(lambda rng, n, beds: [beds] * n)),
        Function(lambda rng, beds: beds, parameters={"beds": stats.poisson(3)}),
        distmc.Command(["echo", "{beds}"]),
        distmc.Integrand(lambda x, beds: 0 * x[:, 0] + beds, 1),
        distmc.replicated(distmc.Integrand(lambda x, beds: 0 * x[:, 0] + beds, 1), 16),
    ],
    ids=lambda simulator: type(simulator).__name__,
)
def test_every_form_takes_bound_values_and_refuses_others(simulator):
    simulator = as_simulator(simulator)
    twenty, thirty = simulator.bind({"beds": 20}), simulator.bind({"beds": 30})
    assert (sample(twenty), sample(thirty)) == (20, 30)
    prepared = twenty.prepared(None)
    assert sample(prepared.bind({"beds": 40})) == 40
    unbound = [each.prepared(None).unbound_identity() for each in (twenty, thirty)]
    assert fingerprint(unbound[0]) == fingerprint(unbound[1])
    assert fingerprint(prepared.identity()) != fingerprint(thirty.prepared(None).identity())
    for each in (simulator, prepared):
        with pytest.raises(ValueError, match="'nurses'"):
            each.bind({"beds": 20, "nurses": 3}).prepared(None)
