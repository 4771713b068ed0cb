"""Conic lifts, after Glineur, and the solver that applies them to a whole cvxpy problem."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_SOLVERS = {
    "Conic": [("lifted", "solver:Lifted [cvxpy]", 100, "lifts the cones, then recentres or cuts")],
    "extremal.lifts:LiftRequest": [
        ("tangents", "families:Tangents", 110, "tangent planes, for linear solvers"),
        ("pade", "families:Pade", 100, "square roots, and a Padé approximant of the logarithm"),
        ("ben-tal-nemirovski", "families:BenTalNemirovski", 100, "a norm by folding the plane"),
        ("agm", "families:Agm", 50, "the arithmetic-geometric mean"),
        ("polygon", "families:Polygon", 50, "a norm by the sides of a polygon"),
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "solver", _SOLVERS)

__all__ = ["Agm", "BenTalNemirovski", "Lifted", "Pade", "Polygon", "Tangents"]

if TYPE_CHECKING:
    from extremal_plugins.conic.families import Agm, BenTalNemirovski, Pade, Polygon, Tangents
    from extremal_plugins.conic.solver import Lifted
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
