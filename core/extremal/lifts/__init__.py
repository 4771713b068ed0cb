"""Conic lifts: a convex set as the shadow of a set, with more variables, that solvers take.

>>> from extremal import lifts
>>> log = lifts.lift("log", accuracy=1e-6, range=(0.1, 10))
>>> log.error <= 1e-6, log.size.cones
(True, 6)
"""

from extremal.lifts.cones import Cone
from extremal.lifts.data import Lift, Size
from extremal.lifts.exact import arrow, bordered, cayley, pi, two_by_two
from extremal.lifts.program import ConeProgram
from extremal.lifts.request import LiftRequest, LiftResult, lift
from extremal.lifts.sketch import Form, Sketch

__all__ = ["Cone", "ConeProgram", "Lift", "LiftRequest", "LiftResult", "Size", "lift"]
__all__ += ["Form", "Sketch", "arrow", "bordered", "cayley", "pi", "two_by_two"]
