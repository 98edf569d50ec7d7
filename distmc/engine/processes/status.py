"""The layout of the status file, which a worker shares with a watchdog and its simulator."""

import struct

SAMPLE = struct.Struct("qd")  # The index being evaluated or -1, and since when.
PROCESS = struct.Struct("qq")  # The simulator's process id, and its exit code or RUNNING.
STATUS_SIZE = SAMPLE.size + PROCESS.size  # The scratch folder's path follows.
RUNNING = 1 << 32
