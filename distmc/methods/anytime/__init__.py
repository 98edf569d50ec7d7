"""The parts of `Sequential` and `Bounded`, whose intervals hold at every sample size at once."""
