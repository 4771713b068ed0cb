"""Hamilton-Jacobi equations by the Hopf formula, after Darbon and Osher."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_SOLVERS = {
    "HamiltonJacobi": [
        ("split-bregman", "solvers:SplitBregman", 100, "split Bregman with an adaptive penalty"),
        ("stretch", "stretch:Stretch", 90, "the stretch operators, for fronts moving inwards"),
        ("pdhg", "solvers:PrimalDual", 50, "primal-dual hybrid gradient"),
        ("cvxpy", "conic:Cvxpy [cvxpy]", 10, "a cone program for each point"),
    ],
    "ClosestPoint": [
        ("projection", "closest_point:Direct", 100, "projects on each set"),
        ("any-norm", "any_norm:AnyNorm", 80, "the Hopf formula outside, and the way out inside"),
        ("level-set", "closest_point:LevelSet", 50, "Newton's method on a front's arrival time"),
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "solver", _SOLVERS)

__all__ = ["AnyNorm", "Cvxpy", "Direct", "LevelSet", "PrimalDual", "SplitBregman", "Stretch"]

if TYPE_CHECKING:
    from extremal_plugins.hopf.any_norm import AnyNorm
    from extremal_plugins.hopf.closest_point import Direct, LevelSet
    from extremal_plugins.hopf.conic import Cvxpy
    from extremal_plugins.hopf.solvers import PrimalDual, SplitBregman
    from extremal_plugins.hopf.stretch import Stretch
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
