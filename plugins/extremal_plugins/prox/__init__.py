"""Proximal maps of convex functions."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_PROXES = {
    "Indicator": [("projection", "calculus:OfIndicator", 100, "the projection on the set")],
    "Norm QuadraticNorm Support": [
        ("moreau", "calculus:OfSupport", 100, "Moreau's identity, from a projection")
    ],
    "Norm QuadraticNorm": [
        ("weighted", "weighted_norm:Weighted", 90, "for weights, or a singular matrix")
    ],
    "GroupNorm": [("closed-form", "group_norm:BlockThreshold", 100, "shortens each group")],
    "NuclearNorm": [("svd", "nuclear_norm:SingularValueThreshold", 100, "lowers singular values")],
    "Huber": [("closed-form", "huber:OfHuber", 100, "damps or shifts each entry")],
    "TotalVariation": [
        ("dynamic-program", "total_variation:DynamicProgram", 100, "exact, in linear time")
    ],
    "Separable": [("blockwise", "separable:Blockwise", 100, "the prox of each block")],
    "LeastSquares": [("svd", "least_squares:Decomposed", 110, "for a dense or a diagonal matrix")],
    "Logistic": [("dense-newton", "logistic:DenseNewton", 110, "for few variables, in batches")],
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
    "SmoothFunction LeastSquares Logistic": [
        ("newton", "newton:Newton", 100, "Newton with conjugate gradients, on the oracle")
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "prox", _PROXES)

__all__ = [
    "BlockThreshold",
    "Blockwise",
    "Decomposed",
    "DenseNewton",
    "Diagonalised",
    "DynamicProgram",
    "Isotropic",
    "Michelot",
    "Newton",
    "OfComposite",
    "OfGauge",
    "OfHuber",
    "OfIndicator",
    "OfSupport",
    "PowerNewton",
    "SingularValueThreshold",
    "Sort",
    "Weighted",
]

if TYPE_CHECKING:
    from extremal_plugins.prox.calculus import OfComposite, OfIndicator, OfSupport
    from extremal_plugins.prox.gauge import OfGauge
    from extremal_plugins.prox.group_norm import BlockThreshold
    from extremal_plugins.prox.half_squares import Michelot, PowerNewton, Sort
    from extremal_plugins.prox.huber import OfHuber
    from extremal_plugins.prox.least_squares import Decomposed
    from extremal_plugins.prox.logistic import DenseNewton
    from extremal_plugins.prox.newton import Newton
    from extremal_plugins.prox.nuclear_norm import SingularValueThreshold
    from extremal_plugins.prox.quadratic import Diagonalised, Isotropic
    from extremal_plugins.prox.separable import Blockwise
    from extremal_plugins.prox.total_variation import DynamicProgram
    from extremal_plugins.prox.weighted_norm import Weighted
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
