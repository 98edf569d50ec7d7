"""Calling the simulator. Runs in the simulator's process, or with `workers=0` in the caller's."""
