"""Questions beyond one mean: `sweep` compares scenarios, and `quantile` bounds percentiles.

Each is an `Analysis` for the one engine, with a result of its own.
"""
