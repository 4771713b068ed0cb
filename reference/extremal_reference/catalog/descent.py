"""Smooth minimisation."""

from extremal_reference.catalog import twin

IMPLEMENTATIONS = (twin("oracle", "Smooth", "smooth:Oracle", "differences of the given gradient"),)
