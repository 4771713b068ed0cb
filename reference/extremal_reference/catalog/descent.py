"""Smooth minimisation."""

from extremal_reference.catalog import twin

IMPLEMENTATIONS = (
    twin("oracle", "Smooth", "smooth:Oracle", "differences of the given gradient"),
    twin("solver", "Smooth", "smooth:Minimise", "Newton's or the projected gradient method"),
)
