"""What a run will cost, before it is paid for."""

from distmc.planning.planner import plan

__all__ = ["plan"]
