"""What the authors of algorithms share. Importing it does not import numba.

The modules `bundle`, `feedback`, `maxplus` and `reach` have what one family's solvers need.
"""

from extremal.basics import inputs
from extremal.convex.frames import Frame, Unwrapped, unwrap
from extremal.kit import lanes, powers, shrinkage
from extremal.kit.compiler import compiled
from extremal.kit.driver import Iterate, Run, drive
from extremal.kit.fallback import compiled_if_possible
from extremal.kit.kernels import Kernel, Linked, Map, evaluate, split
from extremal.kit.lanes import Block, Index, Lanes, Mask
from extremal.kit.line_search import Point, armijo, wolfe
from extremal.kit.threads import available_threads, in_threads
from extremal.numerics.krylov import ritz
from extremal.numerics.linalg import EPSILON, Spectrum, dual_exponent, norm, relative
from extremal.problems.batch import chunks, judge, worst

__all__ = [
    "EPSILON",
    "Block",
    "Frame",
    "Index",
    "Iterate",
    "Kernel",
    "Lanes",
    "Linked",
    "Map",
    "Mask",
    "Point",
    "Run",
    "Spectrum",
    "Unwrapped",
    "armijo",
    "available_threads",
    "chunks",
    "compiled",
    "compiled_if_possible",
    "drive",
    "dual_exponent",
    "evaluate",
    "in_threads",
    "inputs",
    "judge",
    "lanes",
    "norm",
    "powers",
    "relative",
    "ritz",
    "shrinkage",
    "split",
    "unwrap",
    "wolfe",
    "worst",
]
