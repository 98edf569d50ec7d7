"""How long a worker keeps the processes that have nothing to do."""

import time

from distmc.engine.messages import Job
from distmc.engine.processes import pool
from distmc.engine.processes.slot import Slot
from support import wait_until


def test_an_idle_process_stays_while_its_job_uses_another_and_goes_when_it_is_silent(monkeypatch):
    monkeypatch.setattr(pool, "IDLE_SECONDS", 2.0)
    job = Job("idling", seed=1)

    def take():
        return pool.take(job, b"", Slot(lambda: False), fresh=False)

    try:
        spare, used = take(), take()
        pool.give_back(spare, reuse=True)
        pool.give_back(used, reuse=True)
        for _ in range(30):
            assert take() is used
            pool.give_back(used, reuse=True)
            time.sleep(0.1)
        assert spare.alive
        wait_until(lambda: not (spare.alive or used.alive))
    finally:
        pool.end(job.name)
