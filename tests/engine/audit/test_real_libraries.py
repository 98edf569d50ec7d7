"""Mistakes that real libraries invite. None of them keeps the guarantee."""

import functools
import sqlite3

import ciw
import gymnasium
import numpy as np
import pandas as pd
import pytest
import simpy

import distmc
from distmc import DistmcWarning


def ciw_seeded_as_its_tutorial_does():
    def model(rng):
        ciw.seed(0)
        return sum(ciw.dists.Exponential(rng.uniform(1, 2)).sample() for _ in range(9))

    return model


def one_simpy_environment_for_all_runs():
    env = simpy.Environment()

    def model(rng):
        env.run(env.timeout(rng.exponential()))
        return env.now

    return model


def gymnasium_seeded_once():
    @functools.cache
    def made():
        env = gymnasium.make("CartPole-v1")
        env.reset(seed=0)
        return env

    return lambda rng: float(made().reset()[0][0])


def a_data_frame_changed_in_place():
    prices = pd.DataFrame({"price": np.arange(10.0)})

    def model(rng):
        prices["price"] *= rng.lognormal(0, 0.01)
        return prices["price"].mean()

    return model


def a_table_that_is_never_emptied():
    @functools.cache
    def database():
        made = sqlite3.connect(":memory:")
        made.execute("create table loads (x)")
        return made

    def model(rng):
        database().execute("insert into loads values (?)", [rng.normal()])
        return database().execute("select avg(x) from loads").fetchone()[0]

    return model


def a_saved_state_that_each_call_restores():
    state = np.random.RandomState(1).get_state()
    return lambda rng: np.random.set_state(state) or np.random.normal() + rng.normal()


def ten_seeds_in_all():
    return lambda rng: np.random.seed(rng.integers(10)) or np.random.normal()


def a_rare_cost_that_is_drawn_once():
    cost = functools.cache(lambda: np.random.exponential(10) + 5)
    return lambda rng: cost() if rng.random() < 0.1 else rng.normal()


@pytest.mark.parametrize(
    "make",
    [
        ciw_seeded_as_its_tutorial_does,
        one_simpy_environment_for_all_runs,
        gymnasium_seeded_once,
        a_data_frame_changed_in_place,
        a_table_that_is_never_emptied,
        a_saved_state_that_each_call_restores,
        ten_seeds_in_all,
        a_rare_cost_that_is_drawn_once,
    ],
)
def test_the_audit_has_a_doubt(make):
    with pytest.warns(DistmcWarning, match="To fix it"):
        result = distmc.estimate(make(), max_samples=600, seed=1, workers=0)
    assert not result.guaranteed
