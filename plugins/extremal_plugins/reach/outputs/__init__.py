"""Bounds on the outputs of a linear system, by support functions along the costate."""
