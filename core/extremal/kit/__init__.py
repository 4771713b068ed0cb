"""What the authors of algorithms share. Importing it does not import numba.

The modules `bundle`, `feedback`, `maxplus` and `reach` have what one family's solvers need.
"""

from extremal.basics import inputs
from extremal.basics.quiet import silenced
from extremal.basics.summary import Summarised
from extremal.convex.frames import Frame, Unwrapped, unwrap
from extremal.kit import lanes, powers, shrinkage
from extremal.kit.compiler import compiled
from extremal.kit.driver import Iterate, Run, drive
from extremal.kit.fallback import Loop, compiled_if_possible
from extremal.kit.kernels import Kernel, Linked, Map, evaluate, split
from extremal.kit.lanes import Block, Index, Lanes, Mask
from extremal.kit.line_search import Point, armijo, wolfe
from extremal.kit.threads import available_threads, in_threads
from extremal.numerics.krylov import ritz
from extremal.numerics.linalg import EPSILON, Spectrum, dual_exponent, norm, relative
from extremal.problems.batch import chunks, judge, worst

__all__ = ["Iterate", "Point", "Run", "armijo", "drive", "inputs", "wolfe"]
__all__ += ["available_threads", "chunks", "in_threads", "judge", "worst"]
__all__ += ["EPSILON", "Spectrum", "dual_exponent", "norm", "relative", "ritz"]
__all__ += ["Frame", "Kernel", "Linked", "Map", "Unwrapped", "evaluate", "split", "unwrap"]
__all__ += ["Block", "Index", "Lanes", "Mask", "lanes", "powers", "shrinkage"]
__all__ += ["Loop", "Summarised", "compiled", "compiled_if_possible", "silenced"]
