"""What a task reports of its slow samples."""

import time

from distmc.engine.messages import Job, Request
from distmc.engine.packing import pickling
from distmc.engine.processes import handle, pool, supervisor
from distmc.engine.processes.slot import LONG_CALL, Slot
from distmc.simulators.functions import as_simulator
from support.runs import index_of


def test_a_long_task_names_its_first_slow_sample_and_a_stuck_one_but_not_each(monkeypatch):
    monkeypatch.setattr(handle, "_LONG_SECONDS", 0.05)
    monkeypatch.setattr(handle, "_POLL_SECONDS", 0.02)

    def simulator(rng):
        time.sleep(600 if index_of(rng) == 5 else 0.3)
        return 0.0

    job, named = Job("long calls", seed=1), []
    payload = pickling.pack(as_simulator(simulator))
    slot = Slot(lambda: 5 in named, lambda kind, body: kind == LONG_CALL and named.append(body))
    try:
        supervisor.evaluate_in(slot, Request(job, 0, 6, 10.0), payload)
    finally:
        pool.end(job.name)
    *earlier, last = [index for index in named if index not in (None, -1)]
    assert (len(earlier), last) == (1, 5)
