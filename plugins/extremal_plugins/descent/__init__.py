"""Descent methods, written once against `Oracle`, for every `Differentiable` problem."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_SOLVERS = {
    "Differentiable": [
        ("newton", "newton:Newton", 60, "Newton's method in a trust region; leaves saddle points"),
        ("quasi-newton", "quasi_newton:QuasiNewton", 55, "BFGS, dense or with limited memory"),
        ("conjugate-gradient", "gradient:ConjugateGradient", 40, "with Newton's step length"),
        ("gradient", "gradient:Gradient", 30, "the projected gradient method, by three step rules"),
        ("gradient-flow", "flow:GradientFlow", 20, "follows the path of steepest descent"),
        ("nonsmooth-bfgs", "nonsmooth:NonsmoothBFGS", 15, "weak Wolfe steps, which pass kinks"),
        ("scipy", "scipy_adapter:Scipy", 10, "any gradient method of scipy.optimize.minimize"),
    ],
    "Smooth": [("hybrid", "hybrid:Hybrid", 70, "BFGS, and Newton's method where that is slow")],
}
IMPLEMENTATIONS = Implementation.table(__name__, "solver", _SOLVERS)

__all__ = ["ConjugateGradient", "Gradient", "GradientFlow", "Newton", "QuasiNewton", "Scipy"]
__all__ += ["Hybrid"]
__all__ += ["NonsmoothBFGS"]

if TYPE_CHECKING:
    from extremal_plugins.descent.flow import GradientFlow
    from extremal_plugins.descent.gradient import ConjugateGradient, Gradient
    from extremal_plugins.descent.hybrid import Hybrid
    from extremal_plugins.descent.newton import Newton
    from extremal_plugins.descent.nonsmooth import NonsmoothBFGS
    from extremal_plugins.descent.quasi_newton import QuasiNewton
    from extremal_plugins.descent.scipy_adapter import Scipy
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
