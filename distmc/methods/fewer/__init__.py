"""What a pilot decides before a rule's first sample: a control's fit, or the runs at each level.

A poor decision here costs runs, not validity. The proofs in docs/fewer-runs.md rest only on
`variables` and `terms` (a fit has mean zero), `controlled` (the rule never sees the pilot) and
`limits`.
"""
