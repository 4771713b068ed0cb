"""Feedback design. The descent solvers serve `LQR` too, through these oracles."""

from extremal import Implementation, Samples

IMPLEMENTATIONS = (
    Implementation(
        "solver",
        "riccati",
        accepts="extremal:LQR",
        target=f"{__name__}.riccati:Riccati",
        priority=100,
        summary="state feedback, by doubling and Kleinman's iteration",
    ),
    Implementation(
        "solver",
        "multistart",
        accepts="extremal:LQR",
        target=f"{__name__}.multistart:Multistart",
        priority=90,
        summary="local searches from seeded stabilising gains",
    ),
    Implementation(
        "solver",
        "shift",
        accepts="extremal:StabilisingGain",
        target=f"{__name__}.shift:Shift",
        priority=100,
        summary="optimises for A − sI while s falls to zero",
    ),
    Implementation(
        "oracle",
        "closed-form",
        accepts="extremal:LQR",
        target=f"{__name__}.oracle:ClosedForm",
        priority=100,
        summary="Lyapunov equations, from one Schur form for each gain",
    ),
)

SAMPLES = (
    Samples(accepts="extremal:LQR", target=f"{__name__}.samples:regulators"),
    Samples(accepts="extremal:StabilisingGain", target=f"{__name__}.samples:unstable_plants"),
)
