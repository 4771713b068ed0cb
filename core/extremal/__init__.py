"""Interchangeable solvers for optimal control, each checked against a small NumPy reference.

>>> import extremal as ex
>>> problem = ex.HamiltonJacobi(ex.Norm(1), ex.HalfSquaredNorm(2), points=[[3, -1]], times=2)
>>> result = ex.solve(problem)
>>> result.value, ex.verify(problem, result).ok
(array([0.5]), True)
"""

from extremal import capabilities
from extremal.api import implementations, oracle, projection, prox, solve, verify
from extremal.convex.affine import Affine
from extremal.convex.calculus import Conjugate, Minimum, Negated, Scaled, Shifted
from extremal.convex.functions import (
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
from extremal.convex.gauges import Gauge, WulffShape
from extremal.convex.group_norm import GroupNorm
from extremal.convex.huber import Huber
from extremal.convex.intersection import Intersection
from extremal.convex.least_squares import LeastSquares
from extremal.convex.logistic import Logistic
from extremal.convex.nuclear_norm import NuclearNorm
from extremal.convex.polyhedra import HalfSpace, Polyhedron
from extremal.convex.positive_semidefinite import PositiveSemidefinite
from extremal.convex.product import Product
from extremal.convex.second_order_cone import SecondOrderCone
from extremal.convex.separable import Separable
from extremal.convex.sets import Ball, Box, ConvexSet, Ellipsoid, Simplex, SpectralBall, Spectraplex
from extremal.convex.space import Space
from extremal.convex.total_variation import TotalVariation
from extremal.convex.zonotope import Zonotope
from extremal.errors import (
    ConvergenceWarning,
    DeclinedError,
    ExtremalError,
    InputError,
    MissingDependencyError,
    PluginError,
    PluginWarning,
)
from extremal.problems.bundle.importance import Importance, ImportanceResult
from extremal.problems.bundle.master import BundleMaster, BundleMasterResult
from extremal.problems.bundle.nonsmooth import Nonsmooth, NonsmoothResult
from extremal.problems.composite.problem import Composite, CompositeResult
from extremal.problems.conic.problem import Conic
from extremal.problems.conic.result import ConicResult
from extremal.problems.descent.differentiable import Differentiable
from extremal.problems.descent.equality import EqualityConstrained, EqualityConstrainedResult
from extremal.problems.descent.smooth import Smooth, SmoothResult
from extremal.problems.feedback.design import ControllerDesign, ControllerDesignResult
from extremal.problems.feedback.lqr import LQR, LQRResult
from extremal.problems.feedback.stabilising import StabilisingGain, StabilisingGainResult
from extremal.problems.feedback.systems import Controller, System
from extremal.problems.hopf.closest_point import ClosestPoint, ClosestPointResult
from extremal.problems.hopf.hamilton_jacobi import HamiltonJacobi, HamiltonJacobiResult
from extremal.problems.maxplus.gate_synthesis import GateSequence, GateSynthesis, GateValueFunction
from extremal.problems.maxplus.propagation import MaxPlusResult
from extremal.problems.maxplus.pruning import Pruning, PruningResult
from extremal.problems.maxplus.stored_functions import load_value_function
from extremal.problems.maxplus.switched_lq import QuadraticValueFunction, SwitchedLQ
from extremal.problems.maxplus.trajectories import SwitchedTrajectory
from extremal.problems.maxplus.value_function import ValueFunction
from extremal.problems.pulses.bases import band_limited_basis, spline_basis
from extremal.problems.pulses.result import PulseResult
from extremal.problems.pulses.shortest import ShortestPulse, ShortestPulseResult
from extremal.problems.pulses.tasks import GatePulse, StateTransfer
from extremal.problems.reach.minimum_time import MinimumTime, MinimumTimeResult
from extremal.problems.reach.output_bounds import OutputBounds, OutputBoundsResult
from extremal.problems.reach.reachable_set import Reach, ReachResult
from extremal.protocols import Array, Factory, Oracle, Problem, Projection, Prox, Solver
from extremal.registry.context import Context
from extremal.registry.discovery import Registry, default_registry
from extremal.registry.records import Implementation, Samples, hookimpl
from extremal.result import Evidence, Record, Result, Status, Verification

__version__ = "0.1.0"

__all__ = ["implementations", "oracle", "projection", "prox", "solve", "verify"]
__all__ += ["Array", "Factory", "Oracle", "Problem", "Projection", "Prox", "Solver", "capabilities"]
__all__ += ["Evidence", "Record", "Result", "Status", "Verification"]
__all__ += ["Context", "Implementation", "Registry", "Samples", "default_registry", "hookimpl"]
__all__ += ["DeclinedError", "ExtremalError", "InputError", "MissingDependencyError", "PluginError"]
__all__ += ["ConvergenceWarning", "PluginWarning"]
__all__ += ["Function", "Indicator", "SmoothFunction", "Space", "Support", "Traits"]
__all__ += ["HalfSquaredNorm", "Norm", "Quadratic", "QuadraticNorm"]
__all__ += ["Conjugate", "Minimum", "Negated", "Scaled", "Shifted"]
__all__ += ["Ball", "Box", "ConvexSet", "Ellipsoid", "HalfSpace", "Polyhedron"]
__all__ += ["Simplex", "SpectralBall", "Spectraplex"]
__all__ += ["Gauge", "WulffShape"]
__all__ += ["GroupNorm", "Huber", "LeastSquares", "Logistic", "NuclearNorm", "Separable"]
__all__ += ["Affine", "Intersection", "PositiveSemidefinite", "Product", "SecondOrderCone"]
__all__ += ["TotalVariation", "Zonotope"]
__all__ += ["ClosestPoint", "ClosestPointResult", "HamiltonJacobi", "HamiltonJacobiResult"]
__all__ += ["MinimumTime", "MinimumTimeResult", "Reach", "ReachResult"]
__all__ += ["OutputBounds", "OutputBoundsResult"]
__all__ += ["LQR", "LQRResult", "StabilisingGain", "StabilisingGainResult"]
__all__ += ["Controller", "ControllerDesign", "ControllerDesignResult", "System"]
__all__ += ["GatePulse", "PulseResult", "StateTransfer"]
__all__ += ["ShortestPulse", "ShortestPulseResult", "band_limited_basis", "spline_basis"]
__all__ += ["GateSequence", "GateSynthesis", "MaxPlusResult", "Pruning", "SwitchedLQ"]
__all__ += ["PruningResult"]
__all__ += ["SwitchedTrajectory"]
__all__ += ["GateValueFunction", "QuadraticValueFunction", "ValueFunction", "load_value_function"]
__all__ += ["BundleMaster", "BundleMasterResult", "Nonsmooth", "NonsmoothResult"]
__all__ += ["Importance", "ImportanceResult"]
__all__ += ["Composite", "CompositeResult"]
__all__ += ["Conic", "ConicResult"]
__all__ += ["Differentiable", "Smooth", "SmoothResult"]
__all__ += ["EqualityConstrained", "EqualityConstrainedResult"]
