"""Proximal maps of convex functions."""

from extremal import Implementation

IMPLEMENTATIONS = (
    Implementation("prox", "projection", accepts="extremal:Indicator", target=f"{__name__}.calculus:OfIndicator", priority=100, summary="the projection on the set"),
    Implementation("prox", "moreau", accepts="extremal:Norm", target=f"{__name__}.calculus:OfSupport", priority=100, summary="Moreau's identity, from the projection on the dual ball"),
    Implementation("prox", "moreau", accepts="extremal:QuadraticNorm", target=f"{__name__}.calculus:OfSupport", priority=100, summary="Moreau's identity, from the projection on the dual ball"),
    Implementation("prox", "moreau", accepts="extremal:Support", target=f"{__name__}.calculus:OfSupport", priority=100, summary="Moreau's identity, from the projection on the set"),
    Implementation("prox", "calculus", accepts="extremal:Conjugate", target=f"{__name__}.calculus:OfComposite", priority=100, summary="from the prox of the function inside"),
    Implementation("prox", "calculus", accepts="extremal:Scaled", target=f"{__name__}.calculus:OfComposite", priority=100, summary="from the prox of the function inside"),
    Implementation("prox", "calculus", accepts="extremal:Shifted", target=f"{__name__}.calculus:OfComposite", priority=100, summary="from the prox of the function inside"),
    Implementation("prox", "closed-form", accepts="extremal:Quadratic", target=f"{__name__}.quadratic:Diagonalised", priority=100, summary="in the basis of eigenvectors"),
    Implementation("prox", "closed-form", accepts="extremal:HalfSquaredNorm", target=f"{__name__}.quadratic:Isotropic", priority=100, summary="for p = 2"),
    Implementation("prox", "michelot", accepts="extremal:HalfSquaredNorm", target=f"{__name__}.half_squares:Michelot", priority=90, summary="for p = 1 and infinity, by a few linear passes"),
    Implementation("prox", "sort", accepts="extremal:HalfSquaredNorm", target=f"{__name__}.half_squares:Sort", priority=80, summary="for p = 1 and infinity, by sorted breakpoints"),
    Implementation("prox", "newton", accepts="extremal:HalfSquaredNorm", target=f"{__name__}.half_squares:Newton", priority=60, summary="for 1 < p < infinity"),
    Implementation("prox", "newton", accepts="extremal:SmoothFunction", target=f"{__name__}.newton:Newton", priority=100, summary="Newton with conjugate gradients, on the oracle"),
)
