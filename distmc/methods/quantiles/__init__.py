"""Intervals for quantiles, with no assumption on the output. docs/studies.md has the proofs.

The q-quantile x is the least value with P(Y ≤ x) ≥ q. So P(Y > x) ≤ 1 − q and P(Y < x) ≤ q, for
any law, and those two facts are all that is used. A lower limit comes from the first. An upper
limit is a lower limit for −Y, from the second.
"""
