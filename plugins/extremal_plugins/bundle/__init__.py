"""Bundle methods: for convex functions, for their master problem, and for importance metrics."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_SOLVERS = {
    "Nonsmooth": [
        ("bundle", "solvers:ProximalBundle", 100, "proximal, with aggregation"),
        ("trust-region", "solvers:TrustRegion", 50, "a bundle within a radius"),
    ],
    "BundleMaster": [
        ("active-set", "master:ActiveSet", 100, "warm-started, on the dual"),
        ("cvxpy", "conic:Master [cvxpy]", 10, "a cone program"),
    ],
    "Importance": [
        ("bundle", "importance:Bundle", 100, "proximal, and compiled"),
        ("trust-region", "importance:ImportanceTrustRegion", 20, "around cvxpy"),
        ("cvxpy", "conic:WholeProgram [cvxpy]", 10, "one cone program each"),
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "solver", _SOLVERS)

__all__ = [
    "ActiveSet",
    "Bundle",
    "ImportanceTrustRegion",
    "Master",
    "ProximalBundle",
    "TrustRegion",
    "WholeProgram",
]

if TYPE_CHECKING:
    from extremal_plugins.bundle.conic import Master, WholeProgram
    from extremal_plugins.bundle.importance import Bundle, ImportanceTrustRegion
    from extremal_plugins.bundle.master import ActiveSet
    from extremal_plugins.bundle.solvers import ProximalBundle, TrustRegion
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
