"""What the solvers of `Nonsmooth`, `BundleMaster` and `Importance` work with."""

from extremal.problems.bundle.nonsmooth import Proof
from extremal.problems.bundle.pieces import Indices, coordinates

__all__ = ["Indices", "Proof", "coordinates"]
