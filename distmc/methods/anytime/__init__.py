"""The parts of `Sequential` and `Bounded`, whose intervals hold at every sample size at once.

`proved/` holds all that the guarantee rests on, and `strategy/` chooses the bets, which decide only
the cost. `rule.py` passes samples to the first, and shows the second earlier blocks alone.
"""
