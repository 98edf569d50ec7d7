"""How many clerks does a help desk need? A sweep of a queue that the ciw package simulates.

    python examples/staffing.py
    distmc run examples/staffing.py:mean_wait --vary clerks=4,5,6 --baseline clerks=5 --abs-tol 0.05

The desk opens empty and serves 60 callers. The true means are known, so the script prints them
beside the estimates. Install ciw with `pip install ".[examples]"`.
"""

import math
import statistics

import ciw
import numpy as np

import distmc

CALLERS = 60
ARRIVAL_RATE = 4.0  # Callers a minute.
SERVICE_RATE = 1.0  # Calls that one clerk ends in a minute.


def mean_wait(rng: np.random.Generator, clerks: int = 5) -> float:
    """One morning's mean wait, in minutes.

    All the randomness is drawn first, so that every scenario meets the same callers with the same
    needs. That is what makes a paired difference vary so much less than the waits do.
    """
    gaps = rng.exponential(1 / ARRIVAL_RATE, CALLERS).tolist()
    needs = rng.exponential(1 / SERVICE_RATE, CALLERS).tolist()
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps, math.inf])],
        service_distributions=[ciw.dists.Sequential(needs)],
        number_of_servers=[clerks],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(CALLERS)
    return statistics.fmean(record.waiting_time for record in simulation.get_all_records())


def true_mean_wait(clerks: int) -> float:
    """The exact mean of `mean_wait`, from the chances of how many callers each one finds there."""
    finds, total = [1.0], 0.0
    for _ in range(CALLERS):
        total += sum(p * max(0, ahead - clerks + 1) for ahead, p in enumerate(finds))
        # This caller joins. Then each event is the end of a call, until one is the next arrival.
        present, finds = [0.0, *finds], [0.0] * (len(finds) + 1)
        for count in reversed(range(len(present))):
            ending = SERVICE_RATE * min(count, clerks)
            finds[count] = present[count] * ARRIVAL_RATE / (ARRIVAL_RATE + ending)
            if count:
                present[count - 1] += present[count] - finds[count]
    return total / (clerks * SERVICE_RATE * CALLERS)


STAFFING = {"fewer": {"clerks": 4}, "now": {"clerks": 5}, "more": {"clerks": 6}}

if __name__ == "__main__":
    study = distmc.sweep(mean_wait, STAFFING, baseline="now", abs_tol=0.05, seed=1)
    print(study)
    for name in study.differences:
        truth = true_mean_wait(**STAFFING[name]) - true_mean_wait(**STAFFING["now"])
        print(f"The true difference for {name} is {truth:.4f}.")
