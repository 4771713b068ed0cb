"""What the solvers of `ClosestPoint` work with."""

from extremal.numerics.spheres import best_on_sphere, threshold
from extremal.problems.hopf.distances import Metric

__all__ = ["Metric", "best_on_sphere", "threshold"]
