"""Getting a sample's value from what a program prints and writes, in bounded memory."""

from distmc.simulators.external.reading.collector import Collector, Reading
from distmc.simulators.external.reading.patterns import Pattern

__all__ = ["Collector", "Pattern", "Reading"]
