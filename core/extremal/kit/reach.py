"""What the solvers of `Reach` and `MinimumTime` work with."""

from extremal.problems.reach.bounds import Bounds, Probe, Stretch
from extremal.problems.reach.steering import Plan

__all__ = ["Bounds", "Plan", "Probe", "Stretch"]
