"""The script from which a worker's watchdogs, and so its simulator processes, are forked.

Importing numpy and distmc takes a fifth of a second, which it spends once for all of a job's
processes. It never loads the simulator, whose threads, files and licences must not be shared.
"""

from __future__ import annotations

import contextlib
import faulthandler
import fcntl
import gc
import importlib
import json
import os
import signal
import socket
import struct
import sys
from collections.abc import Iterator

PATH_VARIABLE = "DISTMC_SYS_PATH"

# It answers 0 once it is ready. Each order is then one byte with the arguments of `watchdog.main`.
ANSWER = struct.Struct("q")  # The watchdog's process id, or minus an error number.
_DESCRIPTORS = 4


def main(orders: socket.socket) -> None:
    sys.path[:] = json.loads(os.environ.pop(PATH_VARIABLE))
    from distmc.engine.processes import status, watchdog

    faulthandler.register(status.SHOW_STACK, all_threads=False)
    # A library that has started threads, or one of Apple's, may not survive a fork.
    if sys.platform == "linux" and os.environ["OMP_NUM_THREADS"] == "1":
        with _ended_by_a_hang_up(orders):
            importlib.import_module("distmc.engine.processes.child")
    gc.freeze()  # A collection in a fork would copy the pages that it shares.
    signal.signal(signal.SIGCHLD, lambda *_: _reap(os.WNOHANG))
    with orders:
        descriptors = _fork_to_order(orders)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    watchdog.main(*descriptors)


@contextlib.contextmanager
def _ended_by_a_hang_up(orders: socket.socket) -> Iterator[None]:
    """Have SIGIO end this process if the worker dies, since imports can take minutes over NFS."""
    flags = fcntl.fcntl(orders, fcntl.F_GETFL)
    fcntl.fcntl(orders, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(orders, fcntl.F_SETFL, flags | os.O_ASYNC)
    with contextlib.suppress(BlockingIOError):
        orders.recv(1, socket.MSG_DONTWAIT)
        os._exit(0)  # It has died already.
    yield
    fcntl.fcntl(orders, fcntl.F_SETFL, flags)


def _fork_to_order(orders: socket.socket) -> list[int]:
    """Return in each fork. This process exits when the worker closes its end, or dies."""
    with contextlib.suppress(ConnectionError):
        orders.sendall(ANSWER.pack(0))
        while descriptors := socket.recv_fds(orders, 1, _DESCRIPTORS)[1]:
            try:
                if not (answer := os.fork()):
                    return descriptors
            except OSError as error:
                answer = -(error.errno or 1)
            for descriptor in descriptors:
                os.close(descriptor)
            orders.sendall(ANSWER.pack(answer))
    _reap(0)
    os._exit(0)


def _reap(options: int) -> None:
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv.pop())))
