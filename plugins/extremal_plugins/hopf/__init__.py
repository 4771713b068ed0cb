"""Hamilton-Jacobi equations by the Hopf formula, after Darbon and Osher."""

from extremal import Implementation, Samples

IMPLEMENTATIONS = (
    Implementation(
        "solver",
        "split-bregman",
        accepts="extremal:HamiltonJacobi",
        target=f"{__name__}.solvers:SplitBregman",
        priority=100,
        summary="split Bregman with an adaptive penalty",
    ),
    Implementation(
        "solver",
        "stretch",
        accepts="extremal:HamiltonJacobi",
        target=f"{__name__}.stretch:Stretch",
        priority=90,
        summary="the stretch operators, for fronts moving inwards",
    ),
    Implementation(
        "solver",
        "pdhg",
        accepts="extremal:HamiltonJacobi",
        target=f"{__name__}.solvers:PrimalDual",
        priority=50,
        summary="primal-dual hybrid gradient",
    ),
    Implementation(
        "solver",
        "cvxpy",
        accepts="extremal:HamiltonJacobi",
        target=f"{__name__}.conic:Cvxpy",
        priority=10,
        requires=("cvxpy",),
        summary="a cone program for each point",
    ),
    Implementation(
        "solver",
        "projection",
        accepts="extremal:ClosestPoint",
        target=f"{__name__}.closest_point:Direct",
        priority=100,
        summary="projects on each set",
    ),
    Implementation(
        "solver",
        "level-set",
        accepts="extremal:ClosestPoint",
        target=f"{__name__}.closest_point:LevelSet",
        priority=50,
        summary="Newton's method on the arrival time of a front",
    ),
)

SAMPLES = (
    Samples(accepts="extremal:HamiltonJacobi", target=f"{__name__}.samples:equations"),
    Samples(accepts="extremal:ClosestPoint", target=f"{__name__}.samples:unions"),
)
