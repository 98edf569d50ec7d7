"""The simulator's processes, and the worker's hold on them.

`supervisor`, `pool`, `handle` and `launcher` run in the worker. `fork_server`, `watchdog` and
`child` are each a process of their own, started in that order.
"""
