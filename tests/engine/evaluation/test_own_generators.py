"""A simulator that draws from a generator of its own never gets a guarantee."""

import functools
import random
import tempfile

import numpy as np
import pytest
from scipy import stats

import distmc
from distmc import DistmcWarning, SimulatorError
from support.runs import bits, index_of

# The error may come after a warning in the same words, from another process.
pytestmark = pytest.mark.filterwarnings("ignore:the simulator drew from")

OWN = np.random.default_rng(42)
OWN_PYTHON = random.Random(42)
GAMMA = stats.gamma(2)


@functools.cache
def made_on_first_use():
    return np.random.default_rng(42)


def run(simulator, workers=2, **keywords):
    return distmc.estimate(simulator, abs_tol=0.3, seed=7, workers=workers, **keywords)


@pytest.mark.parametrize(
    "simulator",
    [
        lambda rng: OWN.random(),
        lambda rng: rng.random() + (OWN_PYTHON.random() < 0.001),
        lambda rng: OWN.spawn(1)[0].random(),
        lambda rng: OWN.random() if index_of(rng) == 77 else rng.random(),
        distmc.vectorized(lambda rng, n: OWN.random(n)),
    ],
    ids=["numpy", "rarely matters", "spawned", "rarely used", "vectorized"],
)
@pytest.mark.parametrize("workers", [0, 2])
def test_advancing_a_generator_without_reseeding_it_is_an_error(simulator, workers):
    with pytest.raises(SimulatorError, match=r"generator of its own.*random_state=rng") as caught:
        run(simulator, workers, on_failure="skip", retries=2)
    assert not caught.value.result.guaranteed


def test_a_scipy_distribution_needs_its_random_state():
    with pytest.raises(SimulatorError, match="generator of its own"):
        run(lambda rng: GAMMA.rvs())
    assert run(lambda rng: GAMMA.rvs(random_state=rng)).guaranteed


def test_a_generator_that_each_call_reseeds_is_fine():
    @distmc.seeded
    def simulator(seed):
        OWN_PYTHON.seed(seed)
        with tempfile.TemporaryDirectory():
            return OWN_PYTHON.random()

    result = run(simulator)
    assert result.guaranteed
    assert bits(result) == bits(run(simulator, workers=0))


def test_a_generator_that_is_made_on_first_use_is_left_to_the_audit():
    with pytest.warns(DistmcWarning, match="generator of its own"):
        assert not run(lambda rng: rng.random() + made_on_first_use().random(), 0).guaranteed


def test_a_buffer_of_variates_from_an_own_generator_is_an_error():
    buffer = []

    def simulator(rng):
        if not buffer:
            buffer.extend(OWN.random(1000))
        return buffer.pop() + rng.random()

    with pytest.raises(SimulatorError, match="generator of its own"):
        run(simulator)
