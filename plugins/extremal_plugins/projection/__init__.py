"""Projections on convex sets."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_PROJECTIONS = {
    "Box": [("closed-form", "boxes:Clip", 100, "clips each coordinate")],
    "Ball": [
        ("closed-form", "balls:ClosedForm", 100, "for p = 2 and infinity, or radius 0"),
        ("michelot", "simplex:Michelot", 90, "for p = 1, by a few linear passes"),
        ("sort", "simplex:Sort", 80, "for p = 1, by sorted breakpoints"),
        ("median", "simplex:Median", 70, "for p = 1, by selection in linear time"),
        ("newton", "powers:BallNewton", 60, "for 1 < p < infinity"),
    ],
    "Simplex": [
        ("michelot", "simplex:Michelot", 100, "by a few linear passes"),
        ("sort", "simplex:Sort", 80, "by sorted breakpoints"),
        ("median", "simplex:Median", 70, "by selection in linear time"),
    ],
    "Ellipsoid": [
        ("newton", "ellipsoid:Newton", 100, "Newton's method on the multiplier"),
        ("bisection", "ellipsoid:Bisection", 50, "bisection on the multiplier"),
    ],
    "HalfSpace": [("closed-form", "polyhedra:Drop", 100, "drops a perpendicular")],
    "Polyhedron": [("active-set", "polyhedra:ActiveSet", 100, "least-distance programming")],
    "WulffShape": [("normal", "wulff:OnWulffShape", 100, "from the normal that faces the point")],
    "Affine": [("closed-form", "affine:LeastNorm", 100, "subtracts the shortest correction")],
    "Zonotope": [("active-set", "zonotope:BoundedLeastSquares", 100, "bounded least squares")],
    "Product": [("blockwise", "product:Blockwise", 100, "projects each block")],
    "Intersection": [
        ("polyhedron", "intersection:Merged", 100, "for small sets of linear constraints"),
        ("consensus", "intersection:Consensus", 90, "ADMM on the projections on the sets"),
    ],
    "SecondOrderCone": [("closed-form", "cones:OntoCone", 100, "averages height and radius")],
    "PositiveSemidefinite": [("eigenvalues", "cones:ClipEigenvalues", 100, "clips them at zero")],
    "SpectralBall": [("svd", "spectral:ClipSingularValues", 100, "clips the singular values")],
    "Spectraplex": [
        ("eigenvalues", "spectral:ProjectEigenvalues", 100, "projects them on the simplex")
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "projection", _PROJECTIONS)

__all__ = [
    "ActiveSet",
    "BallNewton",
    "Bisection",
    "Blockwise",
    "BoundedLeastSquares",
    "Clip",
    "ClipEigenvalues",
    "ClipSingularValues",
    "ClosedForm",
    "Consensus",
    "Drop",
    "LeastNorm",
    "Median",
    "Merged",
    "Michelot",
    "Newton",
    "OnWulffShape",
    "OntoCone",
    "ProjectEigenvalues",
    "Sort",
]

if TYPE_CHECKING:
    from extremal_plugins.projection.affine import LeastNorm
    from extremal_plugins.projection.balls import ClosedForm
    from extremal_plugins.projection.boxes import Clip
    from extremal_plugins.projection.cones import ClipEigenvalues, OntoCone
    from extremal_plugins.projection.ellipsoid import Bisection, Newton
    from extremal_plugins.projection.intersection import Consensus, Merged
    from extremal_plugins.projection.polyhedra import ActiveSet, Drop
    from extremal_plugins.projection.powers import BallNewton
    from extremal_plugins.projection.product import Blockwise
    from extremal_plugins.projection.simplex import Median, Michelot, Sort
    from extremal_plugins.projection.spectral import ClipSingularValues, ProjectEigenvalues
    from extremal_plugins.projection.wulff import OnWulffShape
    from extremal_plugins.projection.zonotope import BoundedLeastSquares
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)
