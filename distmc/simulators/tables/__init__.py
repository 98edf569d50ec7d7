"""Tables as people and programs save them: data files, scenario files and results."""

from distmc.simulators.tables.records import read_records

__all__ = ["read_records"]
