"""What the solvers of bundle and max-plus problems work with."""

from extremal.problems.bundle.nonsmooth import Proof
from extremal.problems.bundle.pieces import Indices, coordinates
from extremal.problems.maxplus.base import MaxPlus

__all__ = ["Indices", "MaxPlus", "Proof", "coordinates"]
