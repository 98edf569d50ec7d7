"""Requests that make a sample again, each in a process of its own, beside the ordinary ones."""

import contextlib
import os
import queue
import time
import uuid
from dataclasses import replace

import psutil
import pytest

from distmc.engine.cluster.capacity import Capacity
from distmc.engine.cluster.dispatcher import Dispatcher
from distmc.engine.messages import Job, Reply, Request
from distmc.engine.packing import pickling
from distmc.simulators.functions import Plain
from support import alive, wait_until


@contextlib.contextmanager
def dispatching(client, function):
    """A function that submits requests for sample 1 together, and returns their replies."""
    job, inbox = Job(uuid.uuid4().hex, seed=1), queue.SimpleQueue()
    dispatcher = Dispatcher(
        client,
        job,
        pickling.pack(Plain(function)),
        inbox,
        capacity=Capacity(None),
        resources=None,
        max_concurrent=None,
        embedded=False,
        may_adapt=lambda: False,
    )

    def ask(repeat, prefer=None, **settings):
        request = Request(replace(job, **settings), 1, 2, 1.0, repeat=repeat, prefer=prefer)
        dispatcher.submit(request, True)
        while not isinstance(reply := inbox.get(timeout=120), Reply):
            assert not isinstance(reply, BaseException), reply
        assert reply.request is request
        return reply

    with contextlib.closing(dispatcher):
        wait_until(lambda: dispatcher.slots)
        yield ask


def values(reply):
    return reply.batches[0].pieces[0].values[0].tolist()


def test_a_repeat_has_a_new_process_on_the_chosen_worker_which_ends_with_it(remote):
    calls = []

    def simulator(rng):
        calls.append(None)
        return [len(calls), os.getpid(), psutil.Process().parent().ppid(), hash("x") % 2**40]

    with dispatching(remote.client, simulator) as ask:
        for worker in remote.client.nthreads():
            replies = [ask(repeat, worker) for repeat in (0, 1, 2, 0)]
            assert all(reply.worker == worker and reply.seconds > 0 for reply in replies)
            counts, pids, fork_servers, hashes = zip(*map(values, replies), strict=True)
            assert (set(counts), len(set(pids)), len(set(fork_servers))) == ({1}, 4, 1)
            assert [alive(int(pid)) for pid in pids[1:]] == [False, False, True]
        assert values(ask(3, "tcp://127.0.0.1:1", hash_seed=5))[3] not in hashes


@pytest.mark.parametrize("fault", ["hang", "load"])
def test_a_repeat_that_fails_is_answered_and_ends_nothing(remote, fault):
    class Simulator:
        def __call__(self, rng):
            while os.environ["PYTHONHASHSEED"] == "5":
                time.sleep(1)
            return 1.0

        def __getstate__(self):
            return fault

        def __setstate__(self, state):
            if os.environ["PYTHONHASHSEED"] == "5" and state == "load":
                raise RuntimeError("no licence is free")

    with dispatching(remote.client, Simulator()) as ask:
        batches = ask(1, hash_seed=5, timeout=0.2).batches
        causes = [failure.cause[:9] for batch in batches for failure in batch.pieces[0].failures]
        assert causes == (["timed out"] if fault == "hang" else [])
        assert values(ask(0)) == [1.0]
