"""The Dask backend. `task` runs in a worker's process, and the rest in the caller's."""
