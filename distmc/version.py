"""The version of distmc, which the coordinator and its workers must share."""

__version__ = "0.2.0"
