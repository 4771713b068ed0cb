"""Conic lifts, and whole cone programs."""

import attrs

from extremal_reference.catalog import twin

IMPLEMENTATIONS = (
    twin("solver", "Conic", "conic:Barrier", "a barrier method on the exact cones, and branching"),
    attrs.evolve(
        twin("solver", "LiftRequest", "lifts:Lifts", "the mean's iteration, in dense matrices"),
        accepts="extremal.lifts:LiftRequest",
    ),
)
