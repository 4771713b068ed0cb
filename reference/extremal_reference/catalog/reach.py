"""Reachable sets and minimum time."""

from extremal_reference.catalog import twin

IMPLEMENTATIONS = (
    twin("solver", "Reach", "reach:Reach", "a fixed grid, and a hull of end states"),
    twin("solver", "MinimumTime", "reach:MinimumTime", "the same, with bisection in time"),
)
