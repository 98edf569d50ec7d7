"""What the guarantee rests on. docs/proofs.md follows these files, and uses their symbols.

Each gives a lower limit for a mean. The upper limit is the lower limit for −Y, which is worked out
beside it: see `blocks.py` for the shape of the arrays.
"""
