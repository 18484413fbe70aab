"""From what stakeholders say to one design of a front."""

from gridloop.planner.choosing.ranking import Ranked, needed, objective_weights, rank
from gridloop.planner.choosing.strategy import strategic

__all__ = ["Ranked", "needed", "objective_weights", "rank", "strategic"]
