"""What the solvers of `Composite`, and the projection on an `Intersection`, work with."""

from extremal.convex.consensus import agree
from extremal.convex.hessians import Hessian
from extremal.convex.kinks import Kinks
from extremal.numerics.operators import Linear, inner, magnitude
from extremal.problems.composite.proofs import Judge
from extremal.problems.composite.rays import recession, separation
from extremal.problems.composite.term import SPREAD, Term
from extremal.problems.composite.terms import Terms

__all__ = ["SPREAD", "Hessian", "Judge", "Kinks", "Linear", "Term", "Terms"]
__all__ += ["agree", "inner", "magnitude", "recession", "separation"]
