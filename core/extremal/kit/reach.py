"""What the solvers of `Reach`, `MinimumTime` and `OutputBounds` work with."""

from extremal.problems.reach.bounds import Bounds, Probe, Stretch
from extremal.problems.reach.cost import Cost
from extremal.problems.reach.game import Gust, Planes, Strategy
from extremal.problems.reach.output_bounds import Peak
from extremal.problems.reach.steering import Plan

__all__ = ["Bounds", "Cost", "Gust", "Peak", "Plan", "Planes", "Probe", "Strategy", "Stretch"]
