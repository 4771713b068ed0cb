"""Proximal maps of convex functions."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_PROXES = {
    "Indicator": [("projection", "calculus:OfIndicator", 100, "the projection on the set")],
    "Norm QuadraticNorm Support": [
        ("moreau", "calculus:OfSupport", 100, "Moreau's identity, from a projection")
    ],
    "Conjugate Scaled Shifted": [
        ("calculus", "calculus:OfComposite", 100, "from the prox of the function inside")
    ],
    "Gauge": [("root", "gauge:OfGauge", 100, "projections on multiples of the set")],
    "Quadratic": [("closed-form", "quadratic:Diagonalised", 100, "in the basis of eigenvectors")],
    "HalfSquaredNorm": [
        ("closed-form", "quadratic:Isotropic", 100, "for p = 2"),
        ("michelot", "half_squares:Michelot", 90, "for p = 1 and infinity, by a few linear passes"),
        ("sort", "half_squares:Sort", 80, "for p = 1 and infinity, by sorted breakpoints"),
        ("newton", "half_squares:PowerNewton", 60, "for 1 < p < infinity"),
    ],
    "SmoothFunction": [
        ("newton", "newton:Newton", 100, "Newton with conjugate gradients, on the oracle")
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "prox", _PROXES)

__all__ = [
    "Diagonalised",
    "Isotropic",
    "Michelot",
    "Newton",
    "OfComposite",
    "OfGauge",
    "OfIndicator",
    "OfSupport",
    "PowerNewton",
    "Sort",
]

if TYPE_CHECKING:
    from extremal_plugins.prox.calculus import OfComposite, OfIndicator, OfSupport
    from extremal_plugins.prox.gauge import OfGauge
    from extremal_plugins.prox.half_squares import Michelot, PowerNewton, Sort
    from extremal_plugins.prox.newton import Newton
    from extremal_plugins.prox.quadratic import Diagonalised, Isotropic
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
