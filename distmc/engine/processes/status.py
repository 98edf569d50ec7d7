"""What a worker, a watchdog and its simulator agree on: the status file's layout, and a signal."""

import signal
import struct

SAMPLE = struct.Struct("qd")  # The index being evaluated or -1, and since when.
PROCESS = struct.Struct("qq")  # The simulator's process id, and its exit code or RUNNING.
STATUS_SIZE = SAMPLE.size + PROCESS.size  # The scratch folder's path follows.
RUNNING = 1 << 32

SHOW_STACK = signal.SIGUSR1
"""The fork server and its forks answer this by printing their stack."""
