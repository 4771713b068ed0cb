"""Projections on convex sets."""

from extremal import Implementation

IMPLEMENTATIONS = (
    Implementation("projection", "closed-form", accepts="extremal:Box", target=f"{__name__}.boxes:Clip", priority=100, summary="clips each coordinate"),
    Implementation("projection", "closed-form", accepts="extremal:Ball", target=f"{__name__}.balls:ClosedForm", priority=100, summary="for p = 2 and infinity"),
    Implementation("projection", "michelot", accepts="extremal:Ball", target=f"{__name__}.simplex:Michelot", priority=90, summary="for p = 1, by a few linear passes"),
    Implementation("projection", "sort", accepts="extremal:Ball", target=f"{__name__}.simplex:Sort", priority=80, summary="for p = 1, by sorted breakpoints"),
    Implementation("projection", "median", accepts="extremal:Ball", target=f"{__name__}.simplex:Median", priority=70, summary="for p = 1, by selection in linear time"),
    Implementation("projection", "newton", accepts="extremal:Ball", target=f"{__name__}.powers:BallNewton", priority=60, summary="for 1 < p < infinity"),
    Implementation("projection", "michelot", accepts="extremal:Simplex", target=f"{__name__}.simplex:Michelot", priority=100, summary="by a few linear passes"),
    Implementation("projection", "sort", accepts="extremal:Simplex", target=f"{__name__}.simplex:Sort", priority=80, summary="by sorted breakpoints"),
    Implementation("projection", "median", accepts="extremal:Simplex", target=f"{__name__}.simplex:Median", priority=70, summary="by selection in linear time"),
    Implementation("projection", "newton", accepts="extremal:Ellipsoid", target=f"{__name__}.ellipsoid:Newton", priority=100, summary="Newton's method on the multiplier"),
    Implementation("projection", "bisection", accepts="extremal:Ellipsoid", target=f"{__name__}.ellipsoid:Bisection", priority=50, summary="bisection on the multiplier"),
    Implementation("projection", "closed-form", accepts="extremal:HalfSpace", target=f"{__name__}.polyhedra:Drop", priority=100, summary="drops a perpendicular"),
    Implementation("projection", "active-set", accepts="extremal:Polyhedron", target=f"{__name__}.polyhedra:ActiveSet", priority=100, summary="least-distance programming"),
    Implementation("projection", "svd", accepts="extremal:SpectralBall", target=f"{__name__}.spectral:ClipSingularValues", priority=100, summary="clips the singular values"),
    Implementation("projection", "eigenvalues", accepts="extremal:Spectraplex", target=f"{__name__}.spectral:ProjectEigenvalues", priority=100, summary="projects the eigenvalues on the simplex"),
)
