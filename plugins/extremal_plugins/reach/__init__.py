"""Reachable sets and minimum time for linear systems, by the Hopf formula."""

from extremal import Implementation, Samples

IMPLEMENTATIONS = tuple(
    Implementation(
        "solver",
        "nearest-point",
        accepts=f"extremal:{problem}",
        target=f"{__name__}.solvers:{solver}",
        priority=100,
        summary="Wolfe's nearest-point method on the set of end states",
    )
    for problem, solver in (("Reach", "NearestPoint"), ("MinimumTime", "FirstArrival"))
)

SAMPLES = (
    Samples(accepts="extremal:Reach", target=f"{__name__}.samples:reachable_sets"),
    Samples(accepts="extremal:MinimumTime", target=f"{__name__}.samples:arrivals"),
)
