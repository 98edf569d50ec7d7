"""The stopping rules. Mathematics only: no Dask, clock, file or simulator."""
