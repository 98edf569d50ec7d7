"""The version of distmc, which the coordinator and its workers must share."""

__version__ = "0.1.0"
