"""What the solvers of `Reach` and `MinimumTime` work with."""

from extremal.problems.steering.base import Plan
from extremal.problems.steering.bounds import Bounds, Probe, Stretch

__all__ = ["Bounds", "Plan", "Probe", "Stretch"]
