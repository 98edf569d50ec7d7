"""A sample's outputs: what a model may return, and figures and settings in the same structure.

Inside distmc a sample is a row of floats. A `Layout` converts between that and the model's value.
"""

from distmc.samples.outputs.layout import NUMBER, Curve, Layout
from distmc.samples.outputs.problems import OTHER_UNITS, BadValue
from distmc.samples.outputs.reading import Floats
from distmc.samples.outputs.rows import Rows, check_finite, read_cell, read_sample
from distmc.samples.outputs.settings import Limits, Setting, as_setting, numbers_in
from distmc.samples.outputs.structure import MAX_OUTPUTS

__all__ = [
    "MAX_OUTPUTS",
    "NUMBER",
    "OTHER_UNITS",
    "BadValue",
    "Curve",
    "Floats",
    "Layout",
    "Limits",
    "Rows",
    "Setting",
    "as_setting",
    "check_finite",
    "numbers_in",
    "read_cell",
    "read_sample",
]
