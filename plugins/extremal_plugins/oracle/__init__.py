"""Oracles for functions that the user gives."""

from extremal import Implementation, Samples

IMPLEMENTATIONS = (
    Implementation(
        "oracle",
        "closed-form",
        accepts="extremal:Smooth",
        target=f"{__name__}.given:Given",
        priority=100,
        summary="the problem's own derivatives",
    ),
    Implementation(
        "oracle",
        "reduced-gradient",
        accepts="extremal:EqualityConstrained",
        target=f"{__name__}.reduced:ReducedGradient",
        priority=110,
        summary="eliminates the state, by the adjoint equation",
    ),
    Implementation(
        "oracle",
        "finite-difference",
        accepts="extremal:Differentiable",
        target=f"{__name__}.differences:FiniteDifference",
        priority=10,
        summary="central differences of the value alone",
    ),
)

SAMPLES = (Samples(accepts="extremal:Smooth", target=f"{__name__}.samples:problems"),)
