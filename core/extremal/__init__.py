"""Interchangeable solvers for optimal control, each checked against a small NumPy reference.

>>> import extremal as ex
>>> problem = ex.HamiltonJacobi(ex.Norm(1), ex.HalfSquaredNorm(2), points=[[3, -1]], times=2)
>>> result = ex.solve(problem)
>>> result.value, ex.verify(problem, result).ok
(array([0.5]), True)
"""

from extremal.api import implementations, oracle, projection, prox, solve, verify
from extremal.calculus import Conjugate, Minimum, Negated, Scaled, Shifted
from extremal.context import Context
from extremal.errors import (
    ConvergenceWarning,
    DeclinedError,
    ExtremalError,
    InputError,
    MissingDependencyError,
    PluginError,
    PluginWarning,
)
from extremal.functions import (
    Function,
    HalfSquaredNorm,
    Indicator,
    Norm,
    Quadratic,
    QuadraticNorm,
    SmoothFunction,
    Support,
    Traits,
)
from extremal.polyhedra import HalfSpace, Polyhedron
from extremal.problems.closest_point import ClosestPoint, ClosestPointResult
from extremal.problems.differentiable import Differentiable
from extremal.problems.hamilton_jacobi import HamiltonJacobi, HamiltonJacobiResult
from extremal.problems.smooth import Smooth, SmoothResult
from extremal.problems.steering.minimum_time import MinimumTime, MinimumTimeResult
from extremal.problems.steering.reach import Reach, ReachResult
from extremal.protocols import Array, Factory, Oracle, Problem, Projection, Prox, Solver
from extremal.records import Implementation, Samples, hookimpl
from extremal.registry import Registry, default_registry
from extremal.result import Evidence, Record, Result, Status, Verification
from extremal.sets import Ball, Box, ConvexSet, Ellipsoid, Simplex, SpectralBall, Spectraplex
from extremal.space import Space

# isort: split
from extremal._families import conic as _conic
from extremal._families import lqr as _lqr
from extremal._families import maxplus as _maxplus
from extremal._families import pulses as _pulses
from extremal._families.conic import *  # noqa: F403
from extremal._families.lqr import *  # noqa: F403
from extremal._families.maxplus import *  # noqa: F403
from extremal._families.pulses import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [
    "Array",
    "Ball",
    "Box",
    "ClosestPoint",
    "ClosestPointResult",
    "Conjugate",
    "Context",
    "ConvergenceWarning",
    "ConvexSet",
    "DeclinedError",
    "Differentiable",
    "Ellipsoid",
    "Evidence",
    "ExtremalError",
    "Factory",
    "Function",
    "HalfSpace",
    "HalfSquaredNorm",
    "HamiltonJacobi",
    "HamiltonJacobiResult",
    "Implementation",
    "Indicator",
    "InputError",
    "Minimum",
    "MinimumTime",
    "MinimumTimeResult",
    "MissingDependencyError",
    "Negated",
    "Norm",
    "Oracle",
    "PluginError",
    "PluginWarning",
    "Polyhedron",
    "Problem",
    "Projection",
    "Prox",
    "Quadratic",
    "QuadraticNorm",
    "Reach",
    "ReachResult",
    "Record",
    "Registry",
    "Result",
    "Samples",
    "Scaled",
    "Shifted",
    "Simplex",
    "Smooth",
    "SmoothFunction",
    "SmoothResult",
    "Solver",
    "Space",
    "SpectralBall",
    "Spectraplex",
    "Status",
    "Support",
    "Traits",
    "Verification",
    "default_registry",
    "hookimpl",
    "implementations",
    "oracle",
    "projection",
    "prox",
    "solve",
    "verify",
]
__all__ += _conic.__all__
__all__ += _lqr.__all__
__all__ += _maxplus.__all__
__all__ += _pulses.__all__
