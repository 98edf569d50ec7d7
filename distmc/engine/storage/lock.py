"""One writer at a time for a checkpoint."""

from __future__ import annotations

import contextlib
import fcntl
import os
from pathlib import Path

from distmc.engine.close_on_fork import close_in_forks
from distmc.errors import CheckpointError


class WriterLock:
    """A lock on a file beside the checkpoint, which the system frees when its holder dies.

    Locking the checkpoint itself would collide with SQLite's own locks on NFS and macOS, and
    keep readers out.
    """

    def __init__(self, checkpoint: Path) -> None:
        self._checkpoint = checkpoint
        self._path = checkpoint.with_name(checkpoint.name + ".lock")

    def __enter__(self) -> None:
        while True:
            with contextlib.ExitStack() as stack:
                file = stack.enter_context(open(self._path, "ab"))
                close_in_forks(file)
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise CheckpointError(
                        f"the checkpoint {self._checkpoint} is in use by another run; "
                        "wait for that run to end, or use another file",
                        retryable=True,
                    ) from None
                # The last holder may have removed the file between our opening and locking it.
                with contextlib.suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(file.fileno()), self._path.stat()):
                        self._held = stack.pop_all()
                        return

    def __exit__(self, *error: object) -> None:
        with self._held, contextlib.suppress(OSError):
            self._path.unlink()
