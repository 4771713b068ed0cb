"""The judge: short, plain NumPy that every implementation is compared with.

It is written to be read, and shares no numerics with what it judges.
"""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import extremal as ex

SETS = "Ball Box Ellipsoid HalfSpace Polyhedron Simplex SpectralBall Spectraplex"
SETS += " Affine Intersection PositiveSemidefinite Product SecondOrderCone Zonotope"
NORMS = "HalfSquaredNorm Norm Quadratic QuadraticNorm"
FUNCTIONS = f"{NORMS} Conjugate Indicator Scaled Shifted SmoothFunction Support"
FUNCTIONS += " GroupNorm Huber LeastSquares Logistic NuclearNorm Separable TotalVariation"
PULSES, LIFT = "StateTransfer GatePulse", "extremal.lifts:LiftRequest"

Kind: TypeAlias = Literal["solver", "oracle", "prox", "projection"]
TWINS: tuple[tuple[Kind, str, str, str], ...] = (
    ("projection", SETS, "projection:Projection", "by definition"),
    ("prox", FUNCTIONS, "prox:Prox", "by definition"),
    ("projection", "WulffShape", "gauges:Wulff", "bisection on the multiplier of the normal"),
    ("prox", "Gauge", "gauges:Prox", "bisection on the multiple of the set"),
    ("solver", "Composite", "composite:PrimalDual", "a plain primal-dual iteration"),
    ("solver", "Conic", "conic:Barrier", "a barrier method on the exact cones, and branching"),
    ("solver", LIFT, "lifts:Lifts", "the mean's iteration, in dense matrices"),
    ("oracle", "Smooth", "descent:Oracle", "differences of the given gradient"),
    ("solver", "Smooth", "descent:Minimise", "Newton's or the projected gradient method"),
    ("solver", "HamiltonJacobi", "hopf:Hopf", "a plain primal-dual iteration"),
    ("solver", "ClosestPoint", "hopf:Closest", "projects on each set"),
    ("oracle", "LQR", "feedback:Oracle", "Lyapunov equations as sums of powers"),
    ("solver", "LQR", "feedback:Regulator", "Kleinman's or Newton's method, from a few starts"),
    ("solver", "StabilisingGain", "feedback:Stabilise", "Newton's method on a shifted plant"),
    ("solver", "ControllerDesign", "design:Simplex", "Nelder and Mead, on a grid of frequencies"),
    ("solver", "BundleMaster", "bundle:Master", "a logarithmic barrier"),
    ("solver", "Nonsmooth", "bundle:Bundle", "a proximal bundle that keeps every cut"),
    ("solver", "Importance", "importance:Metrics", "a logarithmic barrier"),
    ("solver", "Pruning", "importance:Prune", "drops one piece at a time"),
    ("solver", "GateSynthesis", "maxplus:Gates", "enumerates all sequences"),
    ("solver", "SwitchedLQ", "maxplus:Modes", "enumerates all sequences"),
    ("oracle", PULSES, "pulses:Oracle", "dense derivatives, from exponentials of block matrices"),
    ("solver", PULSES, "pulses:Newton", "a damped Newton method on the dense Hessian"),
    ("solver", "ShortestPulse", "pulses:Bisection", "bisects the duration"),
    ("solver", "Reach", "reach:Reach", "a fixed grid, and a hull of end states"),
    ("solver", "MinimumTime", "reach:MinimumTime", "the same, with bisection in time"),
    ("solver", "OutputBounds", "outputs:Bounds", "every response on a fixed grid"),
)


@ex.hookimpl
def extremal_implementations() -> Iterator[ex.Implementation]:
    for kind, subjects, target, summary in TWINS:
        row = "reference", target, -100, summary
        yield from ex.Implementation.table(__name__, kind, {subjects: [row]})
