"""Reachable sets, minimum time and bounds on outputs, for linear systems."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_SOLVERS = {
    "Reach": [
        ("nearest-point", "solvers:NearestPoint", 100, "Wolfe's method on the set of end states")
    ],
    "MinimumTime": [
        ("nearest-point", "solvers:FirstArrival", 100, "Wolfe's method on the set of end states")
    ],
    "OutputBounds": [
        ("support", "outputs.solver:SupportFunction", 100, "support functions along the costate")
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "solver", _SOLVERS)

__all__ = ["FirstArrival", "NearestPoint", "SupportFunction"]

if TYPE_CHECKING:
    from extremal_plugins.reach.outputs.solver import SupportFunction
    from extremal_plugins.reach.solvers import FirstArrival, NearestPoint
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
