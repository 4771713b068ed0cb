"""What the authors of algorithms share. Importing it does not import numba."""

from extremal import inputs
from extremal.frames import Frame, Unwrapped, unwrap
from extremal.kit import lanes, powers, shrinkage
from extremal.kit.compiler import compiled
from extremal.kit.driver import Iterate, Run, drive
from extremal.kit.fallback import compiled_if_possible
from extremal.kit.kernels import Kernel, Linked, Map, evaluate, split
from extremal.kit.lanes import Block, Index, Lanes, Mask
from extremal.kit.line_search import Point, armijo, wolfe
from extremal.kit.threads import available_threads, in_threads
from extremal.krylov import ritz
from extremal.linalg import EPSILON, Spectrum, dual_exponent, norm, relative
from extremal.problems.batch import chunks, judge, worst
from extremal.problems.feedback.closed_loop import ClosedLoop
from extremal.problems.feedback.plant import Plant
from extremal.problems.maxplus import MaxPlus
from extremal.problems.nonsmooth import Proof
from extremal.problems.pieces import Indices, Pieces, blocks, coordinates

__all__ = [
    "EPSILON",
    "Block",
    "ClosedLoop",
    "Frame",
    "Index",
    "Indices",
    "Iterate",
    "Kernel",
    "Lanes",
    "Linked",
    "Map",
    "Mask",
    "MaxPlus",
    "Pieces",
    "Plant",
    "Point",
    "Proof",
    "Run",
    "Spectrum",
    "Unwrapped",
    "armijo",
    "available_threads",
    "blocks",
    "chunks",
    "compiled",
    "compiled_if_possible",
    "coordinates",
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
