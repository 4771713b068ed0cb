"""Reachable sets and minimum time for linear systems, by the Hopf formula."""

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
}
IMPLEMENTATIONS = Implementation.table(__name__, "solver", _SOLVERS)

__all__ = ["FirstArrival", "NearestPoint"]

if TYPE_CHECKING:
    from extremal_plugins.reach.solvers import FirstArrival, NearestPoint
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
