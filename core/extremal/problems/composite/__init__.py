"""Sums of a smooth function and two that have proxes."""
