"""Conic lifts, after Glineur, and the solver that applies them to a whole cvxpy problem."""

from extremal import Implementation, Samples

_REQUEST = "extremal.lifts:LiftRequest"
_FAMILIES = (
    ("tangents", "Tangents", 110, "tangent planes of the logarithm, for linear solvers"),
    ("pade", "Pade", 100, "square roots, and a Padé approximant of the logarithm"),
    ("ben-tal-nemirovski", "BenTalNemirovski", 100, "a norm by folding the plane"),
    ("agm", "Agm", 50, "the arithmetic-geometric mean"),
    ("polygon", "Polygon", 50, "a norm by the sides of a polygon"),
)

IMPLEMENTATIONS = (
    Implementation(
        "solver",
        "lifted",
        accepts="extremal:Conic",
        target=f"{__name__}.solver:Lifted",
        priority=100,
        requires=("cvxpy",),
        summary="lifts the cones, and recentres or cuts until the original is solved",
    ),
    *(
        Implementation(
            "solver",
            name,
            accepts=_REQUEST,
            target=f"{__name__}.families:{cls}",
            priority=priority,
            summary=summary,
        )
        for name, cls, priority, summary in _FAMILIES
    ),
)

SAMPLES = (
    Samples(accepts="extremal:Conic", target=f"{__name__}.samples:models", requires=("cvxpy",)),
    Samples(accepts=_REQUEST, target=f"{__name__}.samples:requests", requires=("cvxpy",)),
)
