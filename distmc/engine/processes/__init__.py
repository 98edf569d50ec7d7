"""The simulator's processes, and the worker's hold on them.

`supervisor`, `pool`, `handle` and `launcher` run in the worker, with `imports` and `printing`.
`fork_server`, `watchdog` and `child` (with `leaks`) are each a process, started in that order.
"""
