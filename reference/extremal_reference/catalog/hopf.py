"""Sets, functions, and the problems of Darbon and Osher."""

from extremal_reference.catalog import twin

SETS = "Ball Box Ellipsoid HalfSpace Polyhedron Simplex SpectralBall Spectraplex"
FUNCTIONS = (
    "Conjugate HalfSquaredNorm Indicator Norm Quadratic QuadraticNorm Scaled Shifted "
    "SmoothFunction Support"
)

IMPLEMENTATIONS = (
    *(twin("projection", name, "projection:Projection", "by definition") for name in SETS.split()),
    *(twin("prox", name, "prox:Prox", "by definition") for name in FUNCTIONS.split()),
    twin("solver", "HamiltonJacobi", "hopf:Hopf", "a plain primal-dual iteration"),
    twin("solver", "ClosestPoint", "hopf:Closest", "projects on each set"),
)
